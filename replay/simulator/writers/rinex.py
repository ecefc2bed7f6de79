"""RINEX 3 text: observations and navigation messages (3.04) and clocks (3.00)."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from relnav.models.records import BroadcastEphemeris, ClockEpoch, ObservationEpoch
from relnav.models.time import to_calendar, to_week_seconds

_INAV_SOURCES = 0x201  # heard on E1, with the clock of E1 and E5b


def _header(version: float, kind: str, satellites: Iterable[str], *lines: tuple[str, str]) -> str:
    system = "G" if all(name[0] == "G" for name in satellites) else "M"
    first = (f"{version:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE")
    origin = (("relnav simulator", "PGM / RUN BY / DATE"), ("SIMULATED DATA", "COMMENT"))
    return "".join(f"{content:<60}{label}\n" for content, label in (first, *origin, *lines, ("", "END OF HEADER")))


def observation_header(first: ObservationEpoch, signals: dict[str, list[str]], interval_s: float) -> str:
    types = {system: [kind + signal for signal in own for kind in "CLS"] for system, own in signals.items()}
    return _header(
        3.04,
        "OBSERVATION DATA",
        signals,
        (first.spacecraft, "MARKER NAME"),
        ("SPACEBORNE", "MARKER TYPE"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}SIMULATED", "REC # / TYPE / VERS"),
        (f"{'':20}SIMULATED", "ANT # / TYPE"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        *((f"{system}{len(own):5d} {' '.join(own)}", "SYS / # / OBS TYPES") for system, own in types.items()),
        ("DBHZ", "SIGNAL STRENGTH UNIT"),
        (f"{interval_s:10.3f}", "INTERVAL"),
        ("{:6d}{:6d}{:6d}{:6d}{:6d}{:13.7f}     GPS".format(*to_calendar(first.time_ns)), "TIME OF FIRST OBS"),
        *((system, "SYS / PHASE SHIFT") for system in signals),
    )


def observation_lines(epochs: Sequence[ObservationEpoch], signals: dict[str, list[str]]) -> Iterator[str]:
    """Of epochs that all have the same signals. A missing value is written as zero."""
    parts = ("code_m", "phase_cycles", "lock_lost", "cn0_db_hz")
    table = np.stack([np.concatenate([getattr(epoch, part) for epoch in epochs]) for part in parts], axis=2)
    systems = np.array([satellite[0] for epoch in epochs for satellite in epoch.satellites])
    rows, layouts = {}, {}
    for system, own in signals.items():
        values = np.nan_to_num(table[systems == system][:, [epochs[0].signals.index(signal) for signal in own]])
        rows[system] = iter(values.reshape(-1, len(parts) * len(own)).tolist())
        layouts[system] = "%s" + "  ".join(["%14.3f  %14.3f%d %14.3f"] * len(own)) + "\n"
    for epoch in epochs:
        yield "> {:4d} {:02d} {:02d} {:02d} {:02d}{:11.7f}  0{:3d}\n".format(
            *to_calendar(epoch.time_ns), len(epoch.satellites)
        )
        yield "".join([layouts[name[0]] % (name, *next(rows[name[0]])) for name in epoch.satellites])


def clock_lines(epochs: Sequence[ClockEpoch]) -> Iterator[str]:
    yield _header(
        3.0, "CLOCK DATA", epochs[0].satellites, ("   GPS", "TIME SYSTEM ID"), ("     1    AS", "# / TYPES OF DATA")
    )
    for epoch in epochs:
        time = "{:4d} {:02d} {:02d} {:02d} {:02d} {:9.6f}".format(*to_calendar(epoch.time_ns))
        clocks = zip(epoch.satellites, epoch.clock_s.tolist(), strict=True)
        yield "".join([f"AS {satellite}  {time}  1   {clock_s:19.12E}\n" for satellite, clock_s in clocks])


def navigation_lines(records: Sequence[BroadcastEphemeris]) -> Iterator[str]:
    yield _header(3.04, "N: GNSS NAV DATA", (record.satellite for record in records))
    for record in records:
        start = "{} {:4d} {:02d} {:02d} {:02d} {:02d} {:02.0f}".format(
            record.satellite, *to_calendar(record.clock_time_ns)
        )
        for row in _navigation_rows(record):
            yield start + "".join(f"{value:19.12E}" for value in row) + "\n"
            start = "    "


def _navigation_rows(record: BroadcastEphemeris) -> Iterator[tuple[float, ...]]:
    week, reference_s = to_week_seconds(record.reference_time_ns)
    yield record.clock_bias_s, record.clock_drift_s_s, record.clock_drift_rate_s_s2
    yield record.issue_of_data, record.radius_sine_m, record.mean_motion_difference_rad_s, record.mean_anomaly_rad
    yield record.latitude_cosine_rad, record.eccentricity, record.latitude_sine_rad, record.sqrt_semi_major_axis_sqrt_m
    yield reference_s, record.inclination_cosine_rad, record.node_longitude_rad, record.inclination_sine_rad
    yield record.inclination_rad, record.radius_cosine_m, record.perigee_argument_rad, record.node_rate_rad_s
    is_gps = record.message == "LNAV"
    yield record.inclination_rate_rad_s, 1 if is_gps else _INAV_SOURCES, week, 0
    yield (
        record.accuracy_m,
        record.health,
        record.group_delay_s,
        record.issue_of_data if is_gps else record.group_delay_e5b_s,
    )
    yield reference_s + (record.time_ns - record.reference_time_ns) / 1e9, is_gps * record.fit_interval_s / 3600.0
