import re
from pathlib import Path

import numpy as np
import pytest

from relnav import api

MANUAL = (Path(__file__).parents[2] / "docs/api.md").read_text()


def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples, names = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL), {}
    for example in examples:
        exec(example, names)
    assert isinstance(names["products"], api.Products)


def test_every_public_name_is_in_the_manual():
    assert [name for name in api.__all__ if not re.search(rf"\b{name}\b", MANUAL)] == []


def test_products_of_one_of_several_deputies(tmp_path):
    (tmp_path / "realtime.csv").write_text("time,status\n")
    (tmp_path / "realtime-C.csv").write_text(
        "time,status,baseline_x_m\n2020-01-01T00:00:10.000,starting,\n2020-01-01T00:"
    )
    products = api.load_products(tmp_path, deputy="C")
    assert products.realtime["time"] == [np.datetime64("2020-01-01T00:00:10")]
    assert np.isnan(products.realtime["baseline_x_m"]).all()
    assert products.final == {}
    with pytest.raises(api.RelnavError, match="only to C"):
        api.load_products(tmp_path, deputy="D")


def test_mistakes_are_named(tmp_path):
    with pytest.raises(api.RelnavError, match="holds neither"):
        api.load_products(tmp_path)
    mission = api.simulate_mission(tmp_path, hours=0.05)
    with pytest.raises(api.RelnavError, match="fewer than two epochs"):
        api.open_mission(mission, start="2020-06-10T02:00:00")
    with pytest.raises(api.RelnavError, match="not 'final'"):
        api.open_mission(mission, ephemeris="final")
