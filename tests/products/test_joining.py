"""Made-up arcs that differ by a known offset, so every expected value follows from the definitions."""

import json

import numpy as np
import pytest

from relnav.models.errors import RelnavError
from relnav.products.joined.files import join_by_day, join_whole
from relnav.protocols.formats.tables import read_maneuvers
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.products.catalogue import Catalogue
from support.daemon import read_rows
from support.messages import formation
from support.products import SECOND, at, burn, made_up_solution, publish

PAIR = formation("A", "B")
STEP_NS = 60 * SECOND


@pytest.fixture
def folder(tmp_path):
    return OutputFolder(tmp_path)


def arc(first_hour, last_hour, error_m=0.0, members=PAIR):
    return made_up_solution(members, np.arange(at(first_hour), at(last_hour) + 1, STEP_NS), error_m)


def errors_mm(path):
    return np.array([1e3 * (float(row["baseline_y_m"] or "nan") - 1000.0) for row in read_rows(path)])


def test_the_joined_series_passes_smoothly_from_arc_to_arc(folder):
    publish(folder.products, "20070321T000000", arc(0, 25.5))
    publish(folder.products, "20070322T000000", arc(22.5, 40, error_m=0.009))
    join_whole(folder, PAIR)
    errors = errors_mm(folder.path / "final.csv")
    assert len(errors) == 40 * 60 + 1
    assert errors[: 23 * 60 + 15] == pytest.approx(0.0) and errors[24 * 60 + 45 :] == pytest.approx(9.0)
    assert np.diff(errors).min() >= 0.0 and np.diff(errors).max() < 1.5 * 9.0 / 90 + 0.011  # the curve's steepest

    final = json.loads(folder.summary.read_text())["final"]
    assert (final["fixed_fraction"], final["epochs"], final["kbr_samples"]) == (0.75, len(errors), len(errors))
    assert (final["phase_residual_mm"], final["kbr_rms_mm"]) == pytest.approx((2.0, 0.5))
    assert final["baselines"]["B"]["difference_rms_rtn_mm"]["smoother"] == pytest.approx([1.0, 2.0, 3.0])
    [overlap] = final["overlaps"]
    assert np.linalg.norm(overlap["rms_rtn_mm"]["B"]) == pytest.approx(9.0) and overlap["rms_rtn_mm"]["A"] == [0, 0, 0]


def test_arcs_that_overlap_three_deep_still_join_without_a_step(folder):
    for hour in range(4):
        publish(folder.products, f"20070321T0{hour}0000", arc(hour, hour + 6, error_m=0.01 * (hour % 2)))
    join_whole(folder, PAIR)
    errors = errors_mm(folder.path / "final.csv")
    assert errors.min() >= 0.0 and errors.max() <= 10.001 and abs(np.diff(errors)).max() < 0.3


def test_an_arc_fills_in_where_its_neighbour_has_no_solution(folder):
    blind = arc(3, 9)
    blind.tracks["B"].state_itrf[:], blind.tracks["B"].status[:] = np.nan, "starting"
    publish(folder.products, "20070321T000000", arc(0, 6))
    publish(folder.products, "20070321T060000", blind)
    join_whole(folder, PAIR)
    rows = read_rows(folder.path / "final.csv")
    assert {(row["status"], row["baseline_y_m"]) for row in rows[:361]} == {("fixed", "1000.00000")}
    assert {(row["status"], row["baseline_y_m"]) for row in rows[361:]} == {("starting", "")}


@pytest.mark.parametrize("offsets_s", [(-1, 1), (1, -1), (-500, -499), (500, 499)])
def test_a_burn_at_a_junction_is_listed_once_and_dummies_apart(folder, offsets_s):
    earlier, later = (burn("B", at(6) + offset_s * SECOND) for offset_s in offsets_s)
    dummies = [burn("B", at(hour), "dummy", value) for hour, value in ((1, 3e-6), (2, -4e-6))]
    publish(folder.products, "20070321T000000", arc(0, 7), [*dummies, earlier])
    publish(folder.products, "20070321T060000", arc(5, 12), [later])
    join_whole(folder, PAIR)
    assert [each.delta_v_rtn_m_s for each in read_maneuvers(folder.path / "maneuvers.csv")] == [(0.0, 0.01, 0.0)]
    assert len(read_rows(folder.path / "dummy-maneuvers.csv")) == 2
    figures = json.loads(folder.summary.read_text())["final"]["baselines"]["B"]
    assert figures["dummy_rms_rtn_um_s"] == pytest.approx([0.0, 12.5**0.5, 0.0])


def test_several_deputies_get_tables_under_their_names(folder):
    trio = formation("A", "B", "C 2")
    publish(folder.products, "20070321T000000", arc(0, 1, members=trio))
    join_whole(folder, trio)
    found = {path.name: read_rows(path)[0]["baseline_y_m"] for path in folder.path.glob("final*.csv")}
    assert found == {"final.csv": "", "final-B.csv": "1000.00000", "final-C%202.csv": "2000.00000"}


def test_a_daemon_rewrites_only_the_days_that_a_new_arc_touches(folder):
    for day in range(5):
        publish(folder.products, f"2007032{1 + day}T000000", arc(max(0, 24 * day - 1.5), 24 * day + 25.5, 0.001 * day))
    join_by_day(folder, PAIR)
    before = {path: path.stat().st_ino for path in folder.daily.glob("*/final.csv")}
    assert join_by_day(folder, PAIR) is None
    publish(folder.products, "20070321T000000", arc(0, 25.5, error_m=0.02))
    join_by_day(folder, PAIR)
    changed = sorted(path.parent.name for path, inode in before.items() if path.stat().st_ino != inode)
    assert changed == ["2007-03-21", "2007-03-22"]
    assert read_rows(folder.path / "final.csv")[0]["time"] == "2007-03-24T00:00:00.000"

    by_day = [row for path in sorted(before) for row in read_rows(path)], folder.summary.read_text()
    join_whole(folder, PAIR)
    assert by_day == (read_rows(folder.path / "final.csv"), folder.summary.read_text())


def test_a_product_appears_whole_or_not_at_all(folder):
    catalogue, product = Catalogue(folder.products), publish(folder.path / "other", "20070321T000000", arc(0, 1))
    with pytest.raises(OSError), catalogue.publishing(product) as staging:
        (staging / "final.csv").touch()
        assert catalogue.in_force() == []
        raise OSError("disk full")
    assert list(folder.products.iterdir()) == []


def test_only_the_latest_versions_are_kept_and_an_arc_inside_another_is_not_in_force(folder):
    catalogue = Catalogue(folder.products)
    publish(folder.products, "20070320T000000", arc(0, 1))
    for _ in range(11):
        latest = publish(folder.products, "20070321T000000", arc(0, 2))
    catalogue.prune(latest.arc, 2)
    assert sorted(path.name[-3:] for path in folder.products.glob("20070321*")) == ["v10", "v11"]
    assert catalogue.in_force() == [latest]


def test_damaged_and_newer_products_are_told_apart(folder):
    product = publish(folder.products, "20070321T000000", arc(0, 1))
    arrays, description = (folder.products / product.name / name for name in ("arrays.npz", "product.json"))
    arrays.write_bytes(arrays.read_bytes()[:1000])
    with pytest.raises(RelnavError, match=r"arrays\.npz is damaged"):
        join_whole(folder, PAIR)
    description.write_text('{"format": 2}')
    with pytest.raises(RelnavError, match="format 2"):
        Catalogue(folder.products).in_force()
    description.write_text('{"form')
    assert Catalogue(folder.products).latest(product.arc) is None
