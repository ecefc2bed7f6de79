"""A scenario as a folder of daily files with a mission file."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from relnav.models.arrays import IntArray
from relnav.models.time import DAY_NS, to_iso
from relnav.protocols.formats.gnss import write_antex, write_sp3
from relnav.replay.simulator.flight import Leg, fly, product_times_ns
from relnav.replay.simulator.scenario import Scenario
from relnav.replay.simulator.world.constellation import Constellation
from relnav.replay.simulator.world.signals import SignalPlan
from relnav.replay.simulator.writers import rinex, tables

_COMMENTS = ("Simulated by relnav",)


def simulate(folder: Path, scenario: Scenario) -> Path:
    """Write the scenario's files, replacing any of the same names, and return the path of its mission file."""
    files = _Files(Path(folder))
    _write_gps(files, scenario)
    for leg in fly(scenario):
        _write_leg(files, scenario, leg)
    if announced := scenario.announced_burns():
        files.add("maneuvers", "maneuvers.csv", tables.maneuver_lines(announced))
    files.add("truth", "maneuvers_truth.csv", tables.maneuver_lines(scenario.executed_burns()))
    path = files.folder / "mission.toml"
    path.write_text(tables.mission_text(scenario, files.names), encoding="utf-8")
    return path


class _Files:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.names: dict[str, list[str]] = {}  # by kind

    def new(self, kind: str, name: str) -> Path:
        self.names.setdefault(kind, []).append(name)
        return self.folder / name

    def add(self, kind: str, name: str, lines: Iterable[str], header: str = "") -> None:
        if name not in self.names.get(kind, ()):
            self.new(kind, name).write_text(header, encoding="ascii")
        with open(self.folder / name, "a", encoding="ascii") as file:
            file.writelines(lines)


def _date(time_ns: int) -> str:
    return to_iso(time_ns)[:10]


def _by_day(times_ns: IntArray) -> Iterator[tuple[str, IntArray]]:
    for day in np.unique(times_ns // DAY_NS).tolist():
        yield _date(day * DAY_NS), times_ns[times_ns // DAY_NS == day]


def _write_gps(files: _Files, scenario: Scenario) -> None:
    constellation = Constellation(scenario.seed, scenario.start_ns, scenario.has_galileo)
    orbit_times_ns, clock_times_ns, message_times_ns = product_times_ns(scenario)
    write_antex(files.new("antex", "gps.atx"), constellation.antennas(), _COMMENTS)
    for date, times_ns in _by_day(orbit_times_ns):
        positions_m, clocks_s = constellation.states(times_ns)[0], constellation.clocks_s(times_ns)
        write_sp3(
            files.new("orbits", f"gps_{date}.sp3"),
            times_ns,
            constellation.names,
            positions_m,
            clocks_s,
            None,
            _COMMENTS,
        )
    for date, times_ns in _by_day(clock_times_ns):
        files.add("clocks", f"gps_{date}.clk", rinex.clock_lines(constellation.clock_epochs(times_ns)))
    for date, times_ns in _by_day(message_times_ns):
        files.add("broadcast", f"gps_{date}.nav", rinex.navigation_lines(constellation.broadcast(times_ns)))


def _write_leg(files: _Files, scenario: Scenario, leg: Leg) -> None:
    date = _date(int(leg.truth.times_ns[0]))
    for spacecraft in scenario.formation.spacecraft:
        name, signals = spacecraft.name, SignalPlan(scenario, spacecraft).by_system()
        if epochs := leg.observations[name]:
            header = rinex.observation_header(epochs[0], signals, scenario.interval_s)
            files.add(f"observations of {name}", f"{name}_{date}.rnx", rinex.observation_lines(epochs, signals), header)
        if samples := [sample for sample in leg.attitudes if sample.spacecraft == name]:
            lines = tables.attitude_lines(samples)
            files.add(f"attitude of {name}", f"{name}_attitude_{date}.csv", lines, tables.ATTITUDE_HEADER)
    if leg.ranges:
        files.add("kbr", f"KBR1B_{date}_X_00.asc", tables.range_lines(leg.ranges), tables.RANGE_HEADER)
    deputies = [deputy.name for deputy in scenario.formation.deputies]
    only = deputies[0] if len(deputies) == 1 else None
    files.add("truth", "truth.csv", tables.truth_lines(leg.truth, only), tables.truth_header(only is not None))
    for deputy in deputies if only is None else ():
        files.add("truth", f"truth-{deputy}.csv", tables.truth_lines(leg.truth, deputy), tables.truth_header(True))
