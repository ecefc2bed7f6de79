"""Dated changes in a mission file. The expected values are those that the file states."""

from itertools import permutations

import pytest

from relnav.models.changes import Changes, change_between
from relnav.models.time import from_iso
from relnav.protocols.formats.text import FormatError
from relnav.protocols.mission import load_mission
from support.missions import MISSION, small_mission

NOON_NS, HOUR_NS = from_iso("2023-03-23T12:00:00"), 3600 * 10**9
CHANGES = """joins = 2023-03-23T11:00:00
leaves = "2023-03-23 15:00"
[[spacecraft.changes]]
from = 2023-03-23T13:00:00
antenna_l1_m = [0.2, 0.001, -0.45]
half_cycles = true
[[spacecraft.changes]]
from = 2023-03-23T12:00:00
mass_kg = 480.9
attitude = "Nadir"
"""


def mission_with(folder, lines):
    return load_mission(small_mission(folder, MISSION.replace("[gps]", f"{lines}\n[gps]")))


def test_each_time_has_its_members_and_values_whatever_the_order(tmp_path):
    mission = mission_with(tmp_path, CHANGES)
    for order in permutations(mission.changes):
        changes, founded = Changes(), mission.formation()
        for change in order:
            changes.apply(change)
        stages = [changes.formation_at(founded, NOON_NS + hours * HOUR_NS).deputies for hours in (-2, -1, 0, 1, 3)]
        assert [[(one.mass_kg, one.attitude, one.antenna_l1_m[1]) for one in stage] for stage in stages] == [
            [],
            [(481, "point-at-partner", 0.0)],
            [(480.9, "nadir", 0.0)],
            [(480.9, "nadir", 0.001)],
            [],
        ]
    (in_arc,) = changes.formation_over(founded, NOON_NS - 2 * HOUR_NS, NOON_NS + 4 * HOUR_NS).deputies
    assert (in_arc.mass_kg, in_arc.antenna_l1_m[1], in_arc.half_cycles) == (480.9, 0.0, True)


def test_an_edit_can_take_the_second_frequency_away(tmp_path):
    dual = mission_with(tmp_path, "").spacecraft[1]
    single = load_mission(small_mission(tmp_path, MISSION.replace("antenna_l2_m = [0.2", "#"))).spacecraft[1]
    changes = Changes()
    changes.apply(change_between(dual, single, NOON_NS))
    assert [changes.spacecraft_at(dual, NOON_NS + step_ns) for step_ns in (-1, 0)] == [dual, single]


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("T13:00:00", "T13:00:00Z", "with no zone"),
        ("T13:00:00", "T10:00:00", "follow joins"),
        ("mass_kg = 480.9", "mas_kg = 480.9", "a change takes from, mass_kg"),
        ("from = 2023-03-23T12:00:00", "from = 12", "must be a GPS time"),
        ('"2023-03-23 15:00"', "2023-03-22", "later than joins"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, right, wrong, cause):
    with pytest.raises(FormatError, match=cause) as raised:
        mission_with(tmp_path, CHANGES.replace(right, wrong))
    lines = (tmp_path / "mission.toml").read_text().splitlines()
    assert (
        str(next(number for number, line in enumerate(lines, 1) if wrong in line)) in str(raised.value).split("toml")[1]
    )
