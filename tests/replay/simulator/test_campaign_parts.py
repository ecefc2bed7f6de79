"""The campaign's own instruments: it must spoil what it says, and see a fault when there is one."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.api import RelnavError, open_mission
from relnav.replay.simulator import simulate
from relnav.replay.simulator.campaign import (
    BiasedCode,
    DroppedSatellite,
    LostLock,
    Score,
    ShiftedPass,
    cold_starts,
    recorded_flight,
    run,
    simulated_flight,
)
from support.navigation import quiet

SCENARIO = replace(quiet("tandem"), interval_s=30.0)


@pytest.fixture(scope="module")
def flight():
    return simulated_flight(SCENARIO)


def test_spoils_change_what_they_name_and_no_more(flight):
    clean = [by_name["B"] for by_name in flight.epochs]

    def changes(spoil, part):
        pairs = zip(spoil(clean), clean, strict=True)
        return np.concatenate([1.0 * getattr(new, part) - getattr(old, part) for new, old in pairs]).round(4)

    shifted = changes(ShiftedPass("B", 0.0), "phase_cycles")
    assert {tuple(row) for row in shifted} == {(0, 0), (0.5, 0.5)}
    assert np.array_equal(changes(BiasedCode("B", 0.0), "code_m"), shifted * (70, 0))
    moved = changes(LostLock("B", 0.0), "phase_cycles")
    assert np.array_equal(moved, moved.round()) and moved[: len(clean[0].satellites)].any(axis=1).all()
    assert next(LostLock("B", 0.0)(clean[5:])).lock_lost.all()
    assert next(ShiftedPass("B", 0.0)(clean[5:])).lock_lost.sum() == clean[5].lock_lost.sum() + 2
    before, after = (
        {s for epoch in side for s in epoch.satellites} for side in (clean, DroppedSatellite("B", 0)(clean))
    )
    assert len(before - after) == 1


def test_right_integers_count_as_right_after_a_lock_loss_and_wrong_ones_as_wrong(flight):
    result = run(flight, 300.0, spoils=[LostLock("A", 1500.0)])
    assert result.fixed_passes > 25 and result.wrong_passes == 0
    assert not result.misleading.any()
    offsets_cycles = flight.phase_offsets_cycles.copy()
    offsets_cycles[:, np.isfinite(offsets_cycles[50:90, :, 0]).all(axis=0).argmax()] += 1
    assert run(replace(flight, phase_offsets_cycles=offsets_cycles), 300.0).wrong_passes == 1


def test_the_limits_decide(flight):
    good = run(flight, span_s=1800.0)
    rows = len(good.errors_m)

    def failures(error_m, sigma_m, protection_m):
        parts = {"errors_m": error_m, "sigmas_m": sigma_m, "protections_m": protection_m}
        return Score.of([replace(good, **{name: np.full(rows, value) for name, value in parts.items()})]).failures()

    assert failures(0.029, 0.001, 0.05) == failures(0.049, 0.01, 0.05) == []
    assert failures(0.031, 0.006, 0.05) == [f"{rows} rows mislead, by up to 0.031 m"]
    assert "protected" in failures(0.02, 0.01, 0.019)[0]
    assert "protected" in failures(0.02, 0.01, np.nan)[0]
    assert run(replace(flight, baselines_itrf_m=flight.baselines_itrf_m + 0.2), span_s=1800.0).misleading[-1]


def test_the_seed_decides_the_cases(flight):
    first, again, other = (cold_starts(flight, "half-cycle", 2, span_s=300.0, seed=seed) for seed in (1, 1, 2))
    assert [each.spoils for each in first] == [each.spoils for each in again] != [each.spoils for each in other]


def test_a_mission_is_scored_against_its_table(flight, tmp_path):
    recording = open_mission(simulate(tmp_path, SCENARIO))
    recorded = recorded_flight(recording, tmp_path / "truth.csv")
    assert run(recorded).rms_m == pytest.approx(run(flight).rms_m, abs=5e-4)
    (tmp_path / "other.csv").write_text("epoch,x\n1,2\n")
    with pytest.raises(RelnavError, match="no column 'time'"):
        recorded_flight(recording, tmp_path / "other.csv")


def test_the_manuals_campaign_example_runs(request):
    page = (request.config.rootpath / "docs/simulator.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[2].split("```")[0], names)
    assert len(names["result"].errors_m) > 50
