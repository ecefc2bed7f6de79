"""Made-up products and live solutions on a circular orbit, for tests of everything around the fit."""

import numpy as np

from relnav.filters.solution import BaselineSolution, Column, EpochSolution, Outcome, Status
from relnav.models.time import from_iso, to_iso
from relnav.products.figures import summarise, totals
from relnav.products.live import pack_solution
from relnav.protocols.products.catalogue import Catalogue, Product
from relnav.protocols.products.solution import ARRAYS, Samples, Solution, Track, write_solution

SECOND = 10**9
HOUR = 3600 * SECOND
MIDNIGHT_NS = from_iso("2007-03-21T00:00:00")
STEP_NS = 300 * SECOND


def at(hours):
    return MIDNIGHT_NS + round(hours * HOUR)


def polar_orbit(times_ns):
    angle = 1.1e-3 * (np.asarray(times_ns) - MIDNIGHT_NS) / SECOND
    cosine, sine, zero = np.cos(angle), np.sin(angle), 0.0 * angle
    return np.stack([6.8e6 * cosine, zero, 6.8e6 * sine, -7480 * sine, zero, 7480 * cosine], axis=-1)


def satellite_table(rows):
    """Every fourth row is float and the others fixed, each with a residual of 2 mm."""
    table = np.zeros((rows, len(Column)))
    table[:, Column.PRN], table[:, Column.POSTFIT_M] = 1 + np.arange(rows) % 4, 0.002
    table[:, Column.OUTCOME] = np.where(np.arange(rows) % 4, Outcome.FIXED, Outcome.FLOAT)
    return table


def made_up_solution(formation, times_ns, error_m=0.0):
    """Deputy n lies n km from the chief along y, plus the error."""
    rows, tracks = len(times_ns), {}
    for index, spacecraft in enumerate(formation.spacecraft):
        state = np.tile([0.0, 1e3 * index + error_m, 0, 0, 0, 0], (rows, 1)) if index else polar_orbit(times_ns)
        tracks[spacecraft.name] = Track(
            state,
            np.full((rows, 3), 0.001),
            np.full(rows, "fixed" if index else "float", "U8"),
            np.tile([4, 3], (rows, 1)),
            Samples(np.repeat(times_ns, 4), satellite_table(4 * rows)),
            Samples(times_ns, np.full(rows, 0.0005)) if index else Samples(),
            {"smoother": Samples(times_ns, np.tile([0.001, 0.002, 0.003], (rows, 1)))},
        )
    return Solution(times_ns, tracks)


def burn(spacecraft, start_ns, origin="detected", along_track_m_s=0.01):
    row = {"spacecraft": spacecraft, "start": to_iso(start_ns), "duration_s": 1.0, "origin": origin}
    return row | {"dv_r_m_s": 0.0, "dv_t_m_s": along_track_m_s, "dv_n_m_s": 0.0}


def publish(products, arc, solution, burns=(), **fields):
    catalogue = Catalogue(products)
    first_ns, last_ns = solution.times_ns[[0, -1]].tolist()
    described = {"reason": "request", "software": "test", "formation": {}, "settings": {}, "inputs": {"records": {}}}
    described |= {"figures": summarise([totals(solution, burns)]), "maneuvers": list(burns), "warnings": []}
    described["checks"] = {}
    product = Product(arc, catalogue.next_version(arc), first_ns, last_ns, **described | fields)
    with catalogue.publishing(product) as folder:
        write_solution(folder / ARRAYS, solution)
    return product


def stored_row(formation, time_ns, events=()):
    state, sigma_m = polar_orbit(time_ns), np.full(3, 0.002)
    offset_m = np.array([0.0, 1e3, 0.0])
    baselines = tuple(
        BaselineSolution(deputy.name, Status.FIXED, True, offset_m, np.zeros(3), offset_m, sigma_m, satellite_table(4))
        for deputy in formation.deputies
    )
    chief = (Status.FLOAT, "precise", state[:3], state[3:], sigma_m, 0.0, satellite_table(4))
    return pack_solution(EpochSolution(time_ns, *chief, baselines, tuple(events)))
