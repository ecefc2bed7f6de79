"""What a campaign runs on: a navigator's inputs, and beside them the truth about the first deputy."""

import csv
import gzip
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from relnav.filters.realtime.navigator import Navigator, epochs_by_row
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.formation import EphemerisChoice
from relnav.models.records import ObservationEpoch
from relnav.models.time import from_iso
from relnav.replay.simulator.flight import simulate_records
from relnav.replay.simulator.scenario import Scenario

Epochs = dict[str, ObservationEpoch]


@dataclass(frozen=True, slots=True, eq=False)
class Flight:
    navigator: Callable[[], Navigator]  # makes one that has seen nothing
    pair: tuple[str, ...]  # the chief and the first deputy
    times_ns: IntArray
    epochs: list[Epochs]
    baselines_itrf_m: FloatArray  # NaN where the truth has no row
    phase_offsets_cycles: FloatArray | None = None  # deputy less chief, by time, PRN - 1 and band

    @property
    def times_s(self) -> FloatArray:
        return (self.times_ns - self.times_ns[0]) / NS_PER_S


class Recorded(Protocol):
    """As `relnav.api.open_mission` returns it."""

    spacecraft: tuple[str, ...]
    times_ns: IntArray

    def navigator(self) -> Navigator: ...

    def epochs(self) -> Iterator[tuple[int, Epochs]]: ...


def simulated_flight(scenario: Scenario, ephemeris: EphemerisChoice = "precise") -> Flight:
    simulation = simulate_records(scenario)
    chief, deputy = _pair(tuple(simulation.observations))
    offsets_cycles = simulation.truth.phase_offsets_cycles
    return Flight(
        partial(Navigator, replace(simulation.formation, ephemeris=ephemeris), simulation.environment(ephemeris)),
        (chief, deputy),
        simulation.times_ns,
        epochs_by_row(simulation.observations, simulation.times_ns),
        simulation.truth.baseline_itrf_m(deputy),
        offsets_cycles[deputy] - offsets_cycles[chief],
    )


def recorded_flight(recording: Recorded, table: Path) -> Flight:
    """`table` is a CSV file, gzipped or not, with `time` and `baseline_x_m` to `baseline_z_m`."""
    pair = _pair(recording.spacecraft)
    try:
        with (gzip.open if table.suffix == ".gz" else open)(table, "rt", encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file)
            known = {from_iso(row["time"]): [float(row[f"baseline_{axis}_m"]) for axis in "xyz"] for row in rows}
    except KeyError as error:
        raise RelnavError(f"{table} has no column {error}") from error
    except (OSError, EOFError, TypeError, ValueError) as error:
        raise RelnavError(f"{table} cannot be read as a table of baselines: {error}") from error
    baselines_m = np.array([known.get(time_ns, [np.nan] * 3) for time_ns in recording.times_ns.tolist()])
    if np.isnan(baselines_m).all():
        raise RelnavError(f"{table} has no baseline at any epoch of the mission")
    epochs = [by_name for _, by_name in recording.epochs()]
    return Flight(recording.navigator, pair, recording.times_ns, epochs, baselines_m)


def _pair(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) < 2:
        raise RelnavError("a campaign scores a baseline, so it needs a mission with a deputy")
    return names[:2]
