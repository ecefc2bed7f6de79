"""A product's orbits for other programs: one SP3 file for the formation, and an OEM for each spacecraft."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.records import Maneuver
from relnav.models.time import from_iso
from relnav.protocols.formats.ccsds import write_oem
from relnav.protocols.formats.gnss.writers import write_sp3
from relnav.protocols.products.burn_edges import with_burn_edges
from relnav.protocols.products.catalogue import Burn, Product


def write_orbits(
    folder: Path, product: Product, times_ns: IntArray, states_itrf: Mapping[str, FloatArray], clocks_s: FloatArray
) -> None:
    """`clocks_s` is (row, spacecraft). SP3 has no room for names, so its comments say who L01, L02... are."""
    comments = [f"{product.software}, product {product.name}", "Centres of mass, in the ITRF of the GPS orbits"]
    codes = {f"L{number:02d}": name for number, name in enumerate(states_itrf, 1)}
    states = np.stack(list(states_itrf.values()), axis=1)
    legend = [f"{code} is {name}" for code, name in codes.items()]
    write_sp3(
        folder / "orbits.sp3", times_ns, list(codes), states[..., :3], clocks_s, states[..., 3:], comments + legend
    )
    for name, state_itrf in states_itrf.items():
        solved = np.isfinite(state_itrf).all(axis=1)
        if solved.any():
            burns = (burn for burn in product.maneuvers if burn["spacecraft"] == name and burn["origin"] != "dummy")
            rows_ns, rows, breaks_ns = with_burn_edges(
                times_ns[solved], state_itrf[solved], list(map(_maneuver, burns))
            )
            path = folder / f"{quote(name, safe='')}.oem"
            write_oem(path, name, rows_ns, rows, comments=comments, breaks_ns=breaks_ns)


def _maneuver(burn: Burn) -> Maneuver:
    radial, along, normal = (burn.get(f"dv_{axis}_m_s", 0.0) for axis in "rtn")
    return Maneuver(burn["spacecraft"], from_iso(burn["start"]), burn.get("duration_s", 0.0), (radial, along, normal))
