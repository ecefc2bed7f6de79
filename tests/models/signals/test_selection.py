from dataclasses import replace

import numpy as np
import pytest

from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.bands import GROUPS, SignalGroup
from relnav.models.records import ObservationEpoch
from relnav.models.signals.selection import PATIENCE_EPOCHS, no_choices, select_common

UP = (0.0, 0.0, -0.5)
PAIR = Formation("pair", tuple(Spacecraft(name, 12.0, 0.1, UP, UP) for name in "AB"))


def epoch(name="A", **tracked):
    signals = tuple(sorted({signal for own in tracked.values() for signal in own.split()}))
    values = np.array([[1.0 if signal in own else np.nan for signal in signals] for own in tracked.values()])
    return ObservationEpoch(name, 0, tuple(tracked), signals, values, values, 40 * values, values == 0)


def spelled(observed):
    return {int(row["satellite"]): SignalGroup.from_number(row["signals"])[:4] for row in observed}


def test_each_satellite_gets_the_best_signals_that_its_receivers_share():
    one = epoch(E05="1C 5Q 7Q", G09="1C 1W 2L 2W", G02="1C 2L 2W 5Q", G03="1C 2W 5Q", G04="1C", R01="1C", E06="1C 7Q")
    other = epoch("B", G02="1C 2L", G03="1C 2L 5Q", G04="1C 2W", G09="1C 1W 2W", E05="1C 5Q 7Q", G30="1W 2W")
    first, second = select_common([one, other], PAIR)
    shared = {
        2: ("1C", "1C", "2L", "2L"),
        3: ("1C", "1C", "5Q", "5Q"),
        4: ("1C", "1C", None, None),
        9: ("1W", "1C", "2W", "2W"),
        105: ("1C", "1C", "5Q", "5Q"),
    }
    assert spelled(first) == shared | {106: ("1C", "1C", "7Q", "7Q")}
    assert spelled(second) == shared | {30: ("1W", "1W", "2W", "2W")}
    assert first["satellite"].tolist() == [2, 3, 4, 9, 105, 106]
    assert [GROUPS[group] for group in first["group"][:, 1]] == ["G2L", "G5Q", "", "G2W", "E5Q", "E7Q"]
    # The carriers are 154, 120, 115 and 118 times 10.23 MHz.
    multiples = np.array([120, 115, np.nan, 120, 115, 118])
    assert first["ionosphere_factor"] == pytest.approx((154 / multiples) ** 2, nan_ok=True)
    assert first["phase_m"][:, 1] == pytest.approx(299_792_458 / 10.23e6 / multiples, nan_ok=True)


def test_receivers_of_two_makes_may_track_one_signal_in_two_ways():
    one, other = epoch(E01="1C 5Q", G01="1C 2W"), epoch("B", E01="1X 5X", G01="1W 2L")
    for observed in select_common([one, other], PAIR):
        assert spelled(observed) == {1: (None,) * 4, 101: ("1CX", "1CX", "5QX", "5QX")}
        assert np.isfinite(observed["phase_m"]).tolist() == [[False, False], [True, True]]


def test_the_formation_limits_systems_and_bands():
    seen = epoch(G01="1C 2W 5Q", E01="1C 5Q")
    assert select_common([seen], replace(PAIR, systems=("E",)))[0]["satellite"].tolist() == [101]
    single = replace(PAIR, spacecraft=(PAIR.chief, replace(PAIR.deputies[0], antenna_l2_m=None)))
    assert select_common([seen], single)[0]["group"].all()
    assert not select_common([seen, replace(seen, spacecraft="B")], single)[0]["group"][:, 1].any()
    only_l5 = replace(PAIR, spacecraft=(replace(PAIR.chief, antenna_l2_m=None, antenna_l5_m=UP),))
    assert spelled(select_common([seen], only_l5)[0])[1][3] == "5Q"


def test_a_choice_outlasts_a_dropout_and_follows_a_lasting_change():
    def second_signals(*offers):
        held = no_choices()
        rows = [select_common([epoch(G01=offer)], PAIR, held)[0] for offer in offers]
        return [(spelled(row)[1][3], bool(np.isfinite(row["phase_m"][0, 1]))) for row in rows]

    on, off, both = ("2W", True), ("2W", False), "1C 2W 2L"
    assert second_signals("1C", both, "1C 2L", both) == [(None, False), on, off, on]
    assert second_signals(both, *["1C"] * 9, both) == [on, *[off] * 9, on]
    assert second_signals(both, *["1C 2L"] * PATIENCE_EPOCHS) == [on, *[off] * (PATIENCE_EPOCHS - 1), ("2L", True)]
    assert second_signals(both, "", "1C 2L")[-1] == ("2L", True)


def test_only_the_flags_of_the_chosen_phases_count():
    seen = epoch(G01="1C 2L 2W", G02="1C 2L 2W")
    flags = np.array([[False, True, False], [False, False, True]])
    (observed,) = select_common([replace(seen, half_cycle=flags, lock_lost=flags[::-1])], PAIR)
    assert (observed["half_cycle"].tolist(), observed["lock_lost"].tolist()) == ([False, True], [True, False])
