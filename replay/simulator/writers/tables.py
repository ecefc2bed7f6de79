"""The simulator's other text files: truth, burns, attitude, K-band range and the mission file."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from relnav.models.constants import NS_PER_S
from relnav.models.records import AttitudeSample, Maneuver, RangeSample
from relnav.models.time import from_iso, to_iso
from relnav.replay.simulator.flight import Truth
from relnav.replay.simulator.scenario import STATED_WEATHER, Scenario

ATTITUDE_HEADER = "time,qw,qx,qy,qz\n"
RANGE_HEADER = "".join(
    f"{line:<80}\n"
    for line in (
        f"{'PRODUCER AGENCY':<30}: SIMULATED",
        f"{'FILE TYPE ipKBR1BF':<30}: 7",
        f"{'FILE FORMAT 0=BINARY 1=ASCII':<30}: 1",
        f"{'NUMBER OF HEADER RECORDS':<30}: 5",
        f"{'TIME EPOCH (GPS TIME)':<30}: 2000-01-01 12:00:00",
        "END OF HEADER",
    )
)
_LEVEL_1B_EPOCH_NS = from_iso("2000-01-01T12:00:00")


def truth_header(has_baseline: bool) -> str:
    patterns = ("chief_{}_m", *(["baseline_{}_m"] if has_baseline else []), "chief_v{}_m_s")
    return ",".join(["time", *(pattern.format(axis) for pattern in patterns for axis in "xyz")]) + "\n"


def truth_lines(truth: Truth, deputy: str | None) -> Iterator[str]:
    chief = next(iter(truth.states_itrf.values()))
    table = np.hstack([chief[:, :3], *([truth.baseline_itrf_m(deputy)] if deputy else []), chief[:, 3:]])
    layout = "%s" + ",%.5f" * table.shape[1] + "\n"
    for time_ns, row in zip(truth.times_ns.tolist(), table.tolist(), strict=True):
        yield layout % (to_iso(time_ns), *row)


def maneuver_lines(burns: Iterable[Maneuver]) -> Iterator[str]:
    yield "spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s\n"
    for burn in sorted(burns, key=lambda burn: burn.start_ns):
        delta_v = ",".join(f"{part:.8f}" for part in burn.delta_v_rtn_m_s)
        yield f"{burn.spacecraft},{to_iso(burn.start_ns)},{burn.duration_s},{delta_v}\n"


def attitude_lines(samples: Iterable[AttitudeSample]) -> Iterator[str]:
    for sample in samples:
        yield "{},{:.9f},{:.9f},{:.9f},{:.9f}\n".format(to_iso(sample.time_ns), *sample.quaternion)


def range_lines(samples: Iterable[RangeSample]) -> Iterator[str]:
    """KBR1B records. Rates, accelerations and the ionosphere are left at zero."""
    for sample in samples:
        yield (
            f"{(sample.time_ns - _LEVEL_1B_EPOCH_NS) // NS_PER_S} {sample.biased_range_m:.7f} 0 0 0 "
            f"{sample.light_time_correction_m:.7f} 0 0 {sample.antenna_correction_m:.7f} 0 0 "
            f"700 650 700 650 {sample.phase_break:08b}\n"
        )


def mission_text(scenario: Scenario, files: dict[str, list[str]]) -> str:
    """`files` holds the names written for each kind. JSON spells these values as TOML does."""

    def table(title: str, **values: object) -> str:
        lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items() if value)
        return f"{title}\n{''.join(lines)}"

    def named(kind: str) -> str | list[str] | None:
        names = files.get(kind)
        return names[0] if names and len(names) == 1 else names

    title = f"# Simulated by relnav with seed {scenario.seed}. The truth files beside this one are for scoring alone."
    tables = [table(title, name=scenario.name, kbr=named("kbr"), maneuvers=named("maneuvers"))]
    for spacecraft in scenario.formation.spacecraft:
        attitude = named(f"attitude of {spacecraft.name}")
        tables.append(
            table(
                "[[spacecraft]]",
                name=spacecraft.name,
                observations=named(f"observations of {spacecraft.name}"),
                mass_kg=spacecraft.mass_kg,
                area_m2=spacecraft.area_m2,
                attitude=attitude or spacecraft.attitude,
                attitude_fallback=attitude and spacecraft.attitude,
                antenna_l1_m=spacecraft.antenna_l1_m,
                antenna_l2_m=spacecraft.antenna_l2_m,
                antenna_l5_m=spacecraft.antenna_l5_m,
                antenna_e5b_m=spacecraft.antenna_e5b_m,
                half_cycles=spacecraft.half_cycles,
            )
        )
    tables.append(table("[gps]", **{kind: named(kind) for kind in ("orbits", "clocks", "broadcast", "antex")}))
    tables.append(table("[space_weather]", f107=STATED_WEATHER.f107_sfu, ap=STATED_WEATHER.ap))
    return "\n".join(tables)
