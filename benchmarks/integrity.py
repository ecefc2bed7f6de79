"""Starts the live filter cold many times, with and without troubles, and counts the rows that mislead.

Runs the simulator's presets and every pair under RELNAV_TEST_DATA, or the missions given. Exits with 1 if a row
misleads or too few rows of a mission are within their protection level. docs/simulator.md explains the columns.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from relnav.api import RelnavError, open_mission
from relnav.protocols.mission import load_mission
from relnav.replay.simulator import PRESETS, preset
from relnav.replay.simulator.campaign import (
    TROUBLES,
    Flight,
    Score,
    cold_starts,
    recorded_flight,
    run,
    simulated_flight,
)

LONGEST_INTERVAL_S = 60.0
HEADER = (
    f"{'':18}{'every':>6}{'':13}{'misleading':>16}{'worst':>9}{'first fix, s':>14}{'protection':>17}"
    f"{'3D RMS, mm':>16}{'wrong':>10}\n"
    f"{'case':18}{'s':>6}{'runs':>5}{'rows':>8}{'rows':>7}{'to, mm':>9}{'fix, mm':>9}{'median':>8}{'worst':>6}"
    f"{'within, %':>11}{'mm':>6}{'median':>8}{'worst':>8}{'fixes':>10}"
)


@dataclass(frozen=True)
class Source:
    """A preset by its name, or a mission file with its table."""

    name: str
    table: Path | None = None

    @property
    def real(self) -> bool:
        return self.table is not None and self.table.name.startswith("reference")

    def flight(self, seed: int) -> Flight:
        if self.table is None:
            return simulated_flight(preset(self.name, seed))
        return recorded_flight(open_mission(self.name), self.table)


def main() -> None:
    options = _options()
    failures = []
    try:
        sources = [*map(Source, options.preset), *(Source(name, Path(table)) for name, table in options.mission)]
        sources = sources or [*map(Source, PRESETS), *(each for each in _found() if each.real or not options.quick)]
        with ProcessPoolExecutor(options.processes) as pool:
            for text, found in (pool.map if options.processes > 1 else map)(partial(_campaign, options), sources):
                print(text, flush=True)
                failures += found
    except RelnavError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    print("\n".join(f"FAILED {failure}" for failure in failures) or "No row misleads, and the protection holds.")
    sys.exit(bool(failures))


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--preset", nargs="+", default=[], choices=PRESETS, help="only these presets")
    add(
        "--mission",
        nargs=2,
        action="append",
        default=[],
        metavar=("TOML", "TABLE"),
        help="only this mission, against a table of baselines; it counts as real if that is named reference*",
    )
    add("--troubles", nargs="+", default=list(TROUBLES), choices=TROUBLES)
    add("--strides", nargs="+", type=_positive, help="default 1 3 6, or 3 6 with --quick; only up to 60 s")
    add("--starts", type=_positive, help="for each case (default 20, or 2 with --quick)")
    add("--seed", type=_positive, default=1, help="of the starts, the troubles and the presets")
    add("--quick", action="store_true", help="fewer starts, and no simulated days from RELNAV_TEST_DATA")
    add("--processes", type=_positive, default=1, help="how many missions to run at once")
    add("--verbose", action="store_true", help="name each run that misleads, so that it can be repeated")
    return parser.parse_args()


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _found() -> Iterator[Source]:
    """Each mission.toml with a deputy and a table beside it. For flight data, the other mission files there too."""
    if not (folder := os.environ.get("RELNAV_TEST_DATA")):
        return
    if not Path(folder).is_dir():
        raise RelnavError(f"RELNAV_TEST_DATA names {folder}, which is not a folder")
    for name, missions in (("reference", "*.toml"), ("truth", "mission.toml")):
        for table in sorted(Path(folder).rglob(f"{name}.csv*")):
            for mission in sorted(table.parent.glob(missions)):
                if load_mission(mission).formation(None).deputies:
                    yield Source(str(mission), table)


def _campaign(options: argparse.Namespace, source: Source) -> tuple[str, list[str]]:
    flight, starts = source.flight(options.seed), options.starts or (2 if options.quick else 20)
    interval_s = float(np.median(np.diff(flight.times_s)))
    wanted = options.strides or ((3, 6) if options.quick else (1, 3, 6))
    strides = [each for each in wanted if each * interval_s <= LONGEST_INTERVAL_S] or [1]
    cases = {("whole", strides[0]): [run(flight, stride=strides[0])]}
    for trouble in options.troubles:
        for stride in strides:
            cases[trouble, stride] = cold_starts(flight, trouble, starts, stride=stride, seed=options.seed)
    lines = [f"{source.name} ({'real' if source.real else 'simulated'})", HEADER]
    for (trouble, stride), runs in cases.items():
        lines.append(_line(trouble, f"{stride * interval_s:g}", Score.of(runs)))
        lines += [
            f"    start_s={each.start_s:g}, stride={stride}, spoils={each.spoils}: "
            f"{each.misleading.sum()} rows from {each.times_s[each.misleading][0]:g} s"
            for each in runs
            if options.verbose and each.misleading.any()
        ]
    total = Score.of([each for runs in cases.values() for each in runs])
    failures = [f"{source.name}: {failure}" for failure in total.failures(source.real)]
    return "\n".join([*lines, _line("all", "", total), ""]), failures


def _line(case: str, interval_s: str, score: Score) -> str:
    wrong = f"{score.wrong_passes}/{score.fixed_passes}" if score.fixed_passes else "-"
    rate = f" = {score.wrong_passes / score.fixed_passes:.2%}" if score.wrong_passes else ""
    return (
        f"{case:18}{interval_s:>6}{score.runs:5}{score.rows:8}{score.misleading_rows:7}"
        f"{1e3 * score.worst_misleading_m:9.0f}{1e3 * score.worst_fixed_m:9.0f}"
        f"{score.first_fix_s[0]:8.0f}{score.first_fix_s[1]:6.0f}"
        f"{100 * score.protected_share:11.3f}{1e3 * score.fixed_protection_m:6.0f}"
        f"{1e3 * score.rms_m[0]:8.1f}{1e3 * score.rms_m[1]:8.1f}{wrong:>10}{rate}"
    ).replace("nan", "  -")


if __name__ == "__main__":
    main()
