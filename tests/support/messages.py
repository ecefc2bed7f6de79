"""One made-up message of every type, with plausible values, and a way to compare records that hold arrays."""

from dataclasses import fields, is_dataclass

import numpy as np

from relnav.models import records
from relnav.models.formation import Formation, Spacecraft
from relnav.protocols.wire.decisions import Configuration, End, ManeuverList, Release, Revision

SECOND = 1_000_000_000
START_NS = (1419 * 604_800 + 262_800) * SECOND  # 2007-03-21T01:00:00


def formation(*names, ephemeris="precise"):
    antennas = ((0.0, 0.0, -0.45), (0.0, 0.0, -0.47))
    return Formation("test", tuple(Spacecraft(name, 480.0, 1.0, *antennas) for name in names), ephemeris)


def configuration(*names, clocks=False, attitude=(), max_coast_s=21_600.0, ephemeris="precise"):
    return Configuration(formation(*names, ephemeris=ephemeris), clocks, attitude, max_coast_s, 6000.0)


def observation(spacecraft="A", time_ns=START_NS, code_m=2.1e7):
    return records.ObservationEpoch(
        spacecraft,
        time_ns,
        ("G07", "E11"),
        ("1C", "2W"),
        code_m=np.array([[code_m, code_m + 2.5], [2.3e7, np.nan]]),
        phase_cycles=np.array([[1.1e8 + 0.125, 8.6e7], [np.nan, np.nan]]),
        cn0_db_hz=np.array([[48.0, 41.5], [39.0, np.nan]]),
        lock_lost=np.array([[False, True], [False, False]]),
    )


def orbit(time_ns=START_NS):
    positions_m = np.array([[1.5e7, -1.1e7, 1.9e7], [-2.0e7, 1.0e6, 1.7e7]])
    return records.OrbitEpoch(time_ns, 900.0, ("G07", "G11"), positions_m, np.array([1.5e-4, np.nan]))


def clock(time_ns=START_NS):
    return records.ClockEpoch(time_ns, 30.0, ("G07",), np.array([1.5e-4]))


def one_of_each():
    pattern = records.PhasePattern(5.0, np.arange(6.0).reshape(2, 1, 3) / 1000)
    elements = (5153.6, 0.011, 1.2, 4.5e-9, -1.7, 0.96, 1e-10, 2.2, -8e-9, 1e-6, 9e-6, 210.0, -35.0, 1e-7, -2e-8)
    days = np.array([54179.0, 54180.0])
    return [
        configuration("A", "B", clocks=True, attitude=("B",)),
        records.LeapSeconds(np.array([51179, 53736]), np.array([32, 33])),
        records.EarthOrientation(days, *(np.full(2, value) for value in (1e-7, 2e-6, -0.05, 1e-9, -1e-9))),
        records.SpaceWeather(START_NS, 73.0, 75.0, 3.0),
        records.GravityField("made up", 3.986004415e14, 6378136.3, "zero_tide", np.eye(3) * 1e-6, np.zeros((3, 3))),
        records.TransmitterAntenna("G07", "BLOCK IIA", -SECOND, None, np.array([[0.279, 0.0, 2.6]] * 2), pattern),
        records.ReceiverAntenna("A", pattern),
        records.Maneuver("B", START_NS + 600 * SECOND, 20.0, (0.0, 0.004, 0.0)),
        records.BroadcastEphemeris(
            "G07", START_NS, START_NS, START_NS, 17, 0, 2.0, 14400.0, 1.5e-4, 1e-12, 0.0, -2e-9, *elements
        ),
        orbit(),
        clock(),
        records.AttitudeSample("B", START_NS, (0.5, 0.5, -0.5, 0.5), "itrf"),
        records.RangeSample("B", START_NS, 220_123.456789, 1e-4, 2.9, True),
        observation(),
        Release(START_NS, give_up=True),
        End(),
    ]


def later_types():
    """Those that the first release did not have."""
    return [
        records.SpacecraftChange("B", START_NS, mass_kg=479.9, antenna_l1_m=(0.0, 0.001, -0.45), member=True),
        records.EphemerisChange(START_NS, "broadcast", ("G",)),
        ManeuverList("plan", (records.Maneuver("B", START_NS, 20.0, (0.0, 0.004, 0.0)),)),
        Revision("begin"),
    ]


def plain(value):
    """Equal for records that are equal bit for bit."""
    if is_dataclass(value):
        return type(value).__name__, [plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, np.where(value != value, np.nan, value).tobytes()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return "nan" if value != value else value
