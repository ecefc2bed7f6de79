"""Several constellations and signal groups in the live filter, on the simulator's small satellites."""

from dataclasses import replace
from functools import cache

import numpy as np

from relnav.filters.solution import Column, Outcome
from support.navigation import fly, quiet

SCENARIO = quiet("cubesat", hours=0.5)


@cache
def with_all_signals():
    return fly(SCENARIO)


def fixed_rows(baseline):
    return baseline.satellites[baseline.satellites[:, Column.OUTCOME] == Outcome.FIXED]


def first_fix_s(run):
    return run.seconds[[baseline.status for baseline in run.baselines()].index("fixed")]


def test_galileo_and_satellites_with_one_frequency_are_fixed_each_within_their_group():
    run = with_all_signals()
    rows = fixed_rows(run.baselines()[-1])
    kinds = {(row[Column.DATUM_ID], row[Column.PRN] > 100, np.isnan(row[Column.L2_CYCLES])) for row in rows}
    assert len(rows) >= 12
    assert len({datum for datum, *_ in kinds}) == len(kinds) >= 3
    assert run.rms_mm(600) < 10


def test_galileo_helps():
    both, alone = with_all_signals(), fly(SCENARIO, formation=replace(SCENARIO.formation, systems=("G",)))
    assert alone.baselines()[-1].satellites[:, Column.PRN].max() < 100
    assert first_fix_s(both) <= first_fix_s(alone)
    assert both.sigmas_mm(1200).mean() < alone.sigmas_mm(1200).mean()


def test_a_change_of_signals_ends_only_that_pass():
    before, after = (fixed_rows(with_all_signals().baselines()[row]) for row in (100, 130))
    prn = int(min(set(before[:, Column.PRN]) & set(after[after[:, Column.PRN] > 100, Column.PRN])))

    def flag_half_cycle(both):
        series = list(both["B"])
        for index, epoch in list(enumerate(series))[110:]:
            flags = np.zeros(epoch.phase_cycles.shape, bool)
            flags[:, epoch.signals.index("1C")] = np.array(epoch.satellites) == f"E{prn - 100:02}"
            series[index] = replace(epoch, half_cycle=flags, phase_cycles=epoch.phase_cycles + 0.5 * flags)
        return both | {"B": series}

    run = fly(SCENARIO, flag_half_cycle)
    early, late = ({row[Column.PRN]: row for row in run.baselines()[index].satellites} for index in (109, 112))
    assert [key for key in early.keys() & late.keys() if early[key][Column.PASS_ID] != late[key][Column.PASS_ID]] == [
        prn
    ]
    galileo = {row[Column.PRN]: row[Column.L1_CYCLES] for row in fixed_rows(run.baselines()[130])}
    assert {(galileo[prn] - cycles) % 1 for key, cycles in galileo.items() if 100 < key != prn} == {0.5}
    assert run.statuses(1000) == {"fixed"}


def test_a_constellation_without_orbits_is_left_out_with_one_notice():
    def with_galileo_names(both):
        def renamed(epoch):
            return replace(epoch, satellites=tuple(f"E{n[1:]}" if int(n[1:]) % 4 == 0 else n for n in epoch.satellites))

        return {name: list(map(renamed, series)) for name, series in both.items()}

    run = fly(quiet("tandem", hours=0.1), with_galileo_names)
    (notice,) = run.events("constellation_left_out")
    assert notice.details == {"constellation": "Galileo"}
    assert run.baselines()[-1].satellites[:, Column.PRN].max() < 100
    assert run.statuses(200) == {"fixed"}
