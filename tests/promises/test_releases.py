"""What each release promised still holds. Its folder here was recorded with its own code, and is never edited."""

import re
from pathlib import Path

import pytest

from support.surface import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


def test_the_first_release_is_on_record():
    assert RELEASES[0].name == "0.1.0"


@each_release
def test_nothing_is_withdrawn_and_nothing_more_is_required(release, present):
    promised = set((release / "surface.txt").read_text().splitlines())
    assert sorted(fact for fact in promised - present if " requires " not in fact) == []
    demands = (fact for fact in present - promised if " requires " in fact)
    assert sorted(fact for fact in demands if fact.partition(" requires ")[0] in promised) == []


@each_release
def test_its_examples_of_the_api_run(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (release / "examples.md").read_text(), re.DOTALL):
        exec(example, names)
    assert len(names["products"].final["time"]) == len(names["recording"].times_ns)
