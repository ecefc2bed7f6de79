"""The expected verdicts are the table in docs/monitoring.md."""

from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from relnav.filters.solution import BaselineSolution, Column, Doubt, EpochSolution, Outcome, Status
from relnav.filters.validation.live import RangeResidual
from relnav.filters.verdict import Judge, Reason
from support.messages import SECOND, formation

PAIR = replace(formation("A", "B"), ephemeris="precise")


def phases(residual_m, sigma_m=0.005):
    table = np.zeros((8, len(Column)))
    table[:, Column.OUTCOME], table[:, Column.POSTFIT_M], table[:, Column.SIGMA_M] = Outcome.FLOAT, residual_m, sigma_m
    return table


def epoch(seconds=0, chief=None, **changes):
    vectors = np.ones((4, 3))
    baseline = replace(BaselineSolution("B", Status.FIXED, True, *vectors, phases(0.004), 0.05), **changes)
    solution = EpochSolution(seconds * SECOND, Status.FLOAT, "precise", *vectors[:3], 0, phases(0.004), (baseline,), ())
    return replace(solution, **chief or {})


@pytest.mark.parametrize(
    ("changes", "trust", "reasons"),
    [
        ({}, "trusted", []),
        ({"status": Status.STARTING, "converged": False, "satellites": phases(3.0)}, "untrusted", ["starting"]),
        ({"status": Status.FLOAT, "converged": False}, "caution", ["float", "converging"]),
        ({"status": Status.COASTING, "protection_m": 0.3}, "caution", ["coasting", "wide_protection"]),
        ({"satellites": phases(0.053, sigma_m=0.06)}, "untrusted", ["high_residuals"]),
        ({"chief": {"satellites": phases(0.03)}}, "untrusted", ["chief_residuals"]),
        ({"chief": {"satellites": phases(0.26, sigma_m=0.3)}}, "trusted", []),
        ({"chief": {"satellites": phases(1.5, sigma_m=0.3)}}, "untrusted", ["chief_residuals"]),
        ({"chief": {"ephemeris": "mixed"}}, "caution", ["ephemeris_fallback"]),
        *(({"doubts": (doubt,), "status": Status.FLOAT}, "untrusted", [doubt, "float"]) for doubt in Doubt),
    ],
)
def test_each_rule(changes, trust, reasons):
    verdict = Judge(PAIR).add(epoch(**changes))["B"]
    assert (verdict.trust, list(verdict.reasons)) == (trust, reasons)


def test_one_poor_epoch_passes_and_a_lasting_fault_is_remembered_across_a_checkpoint():
    judge, untrusted = Judge(PAIR), []
    for seconds in range(0, 2000, 10):
        residual_m = 0.053 if seconds == 400 or 1000 <= seconds < 1300 else 0.004
        untrusted += [seconds] * bool(judge.add(epoch(seconds, satellites=phases(residual_m)))["B"].reasons)
        saved, judge = msgpack.packb(judge.snapshot()), Judge(PAIR)
        judge.restore(msgpack.unpackb(saved))
    # Five of the window's 30 epochs at 53 mm, beside 4 mm, are the fewest that exceed 20 mm RMS.
    assert untrusted == list(range(1040, 1550, 10))
    assert judge.figures("B")["epochs_by_verdict"] == {"trusted": 149, "untrusted": 51}


@pytest.mark.parametrize(("residual_m", "excursion"), [(0.012, True), (0.03, False)])
def test_the_range_counts_for_five_minutes_even_if_its_feed_then_stops(residual_m, excursion):
    judge = Judge(PAIR)
    judge.add_range("B", RangeResidual(0, residual_m, 0.001, excursion))
    assert [judge.add(epoch(seconds))["B"].reasons for seconds in (10, 290, 300)] == [("range_disagrees",)] * 2 + [()]


@pytest.mark.parametrize(("step_s", "valid_for_s"), [(10, 60), (60, 180)])
def test_a_verdict_runs_out(step_s, valid_for_s):
    judge = Judge(PAIR)
    _, verdict = (judge.add(epoch(seconds))["B"] for seconds in (0, step_s))
    assert [verdict.aged(valid_for_s + late_s).trust for late_s in (0, 1)] == ["trusted", "untrusted"]


def test_the_manual_has_every_reason():
    rows = (Path(__file__).parents[2] / "docs/monitoring.md").read_text().splitlines()
    for reason in Reason:
        assert any(f"`{reason}`" in row.partition(f" | `{reason.trust}` | ")[0] for row in rows if row.startswith("|"))
