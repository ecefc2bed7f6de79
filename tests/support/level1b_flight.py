"""A simulated GRACE pair whose attitude strays by degrees, as the archive that JPL would publish of it."""

import shutil
from dataclasses import replace

import numpy as np

from relnav.models.records import AttitudeSample
from relnav.products.comparison.differences import statistics_m
from relnav.products.comparison.report import compare
from relnav.replay.simulator import Burn, preset, simulate, simulate_records
from support import level1b_files as files

OFFSET_DEG = 3.0
_BURN_S = 45.0


def nominal_scenario(hours):
    """The leader flies backwards, so its two thrusters of 39.4 mN brake it, pitched a degree towards its partner."""
    scenario = preset("grace", seed=7, hours=hours)
    delta_v_m_s = 2 * 0.0394 * _BURN_S / 484.5
    burn = Burn("B", scenario.burns[0].start_s, _BURN_S, (-0.016 * delta_v_m_s, -delta_v_m_s, 0.0))
    return replace(scenario, burns=(burn,))


def write_download(folder, nominal_mission, scenario, form="binary"):
    """The same flight with attitude offsets: one archive, beside the GPS products of the nominal mission."""
    vehicles = tuple(replace(vehicle, attitude_offset_deg=OFFSET_DEG) for vehicle in scenario.vehicles)
    flight = simulate_records(replace(scenario, vehicles=vehicles))
    products = {("KBR1B", "X"): [files.range_record(sample) for sample in flight.ranges]}
    for spacecraft in flight.formation.spacecraft:
        name = spacecraft.name
        attitude = (one for one in flight.environment_records if isinstance(one, AttitudeSample))
        burns = (burn for burn in scenario.executed_burns() if burn.spacecraft == name)
        states = zip(flight.truth.times_ns, flight.truth.states_itrf[name], strict=True)
        vectors_m = {1: spacecraft.antenna_l1_m, 2: spacecraft.antenna_l2_m}
        products |= {
            ("GPS1B", name): [one for epoch in flight.observations[name] for one in files.gps_records(epoch, name)],
            ("SCA1B", name): [files.attitude_record(one, name) for one in attitude if one.spacecraft == name],
            ("THR1B", name): [files.thruster_record(one.start_ns, name, [round(1e3 * _BURN_S)] * 2) for one in burns],
            ("GNV1B", name): [files.orbit_record(time_ns, name, state) for time_ns, state in states],
            ("VGN1B", name): [files.vector_record(name, vector_m, flag) for flag, vector_m in vectors_m.items()],
        }
    folder.mkdir()
    for path in nominal_mission.parent.glob("gps*"):
        shutil.copy(path, folder)
    contents = {
        f"{product}_2020-06-10_{satellite}_02.dat": files.level1b_file(product, satellite, records, form)
        for (product, satellite), records in products.items()
    }
    return files.write_archive(folder / "grace_1B_2020-06-10_02.tar.gz", contents)


def write_both(folder, hours):
    """The scenario, the nominal mission file, and the folder with the archive."""
    scenario = nominal_scenario(hours)
    nominal = simulate(folder / "nominal", scenario)
    return scenario, nominal, write_download(folder / "download", nominal, scenario).parent


def baseline_rms_mm(table, truth, start_ns=0):
    """Radial, along-track, cross-track and 3D."""
    differences = compare(table, truth, None, None, start_ns, 1 << 62)["baseline"].differences_rtn
    return np.multiply(statistics_m(differences)["rms"], 1e3)
