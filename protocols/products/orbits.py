"""A product's orbits for other programs: an SP3 file of the formation, and an OEM for each spacecraft and baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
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

Covariances = Mapping[tuple[str, str | None], FloatArray]  # by spacecraft, and for a baseline by the chief too


def write_orbits(
    folder: Path,
    product: Product,
    times_ns: IntArray,
    states_itrf: Mapping[str, FloatArray],
    clocks_s: FloatArray,
    covariances_itrf: Covariances,
) -> None:
    """`clocks_s` is (row, spacecraft). SP3 has no room for names, so its comments say who L01, L02... are."""
    comments = [f"{product.software}, product {product.name}", "Centres of mass, in the ITRF of the GPS orbits"]
    codes = {f"L{number:02d}": name for number, name in enumerate(states_itrf, 1)}
    states = np.stack(list(states_itrf.values()), axis=1)
    legend = [f"{code} is {name}" for code, name in codes.items()]
    write_sp3(
        folder / "orbits.sp3", times_ns, list(codes), states[..., :3], clocks_s, states[..., 3:], comments + legend
    )
    burns = [_maneuver(burn) for burn in product.maneuvers if burn["origin"] != "dummy"]
    write_oems(folder, "", times_ns, states_itrf, covariances_itrf, burns, comments)


def write_oems(
    folder: Path,
    prefix: str,
    times_ns: IntArray,
    states_itrf: Mapping[str, FloatArray],
    covariances_itrf: Covariances,
    burns: Sequence[Maneuver],
    comments: Sequence[str],
) -> None:
    """Each appears whole. A baseline has its own, since its covariance does not follow from those of two orbits."""
    for (name, centre), covariances in covariances_itrf.items():
        members = [name, centre] if centre else [name]
        path = folder / f"{prefix}{'@'.join(quote(member, safe='') for member in members)}.oem"
        solved = np.isfinite(sum(states_itrf[member] for member in members)).all(axis=1)
        if not solved.any():
            path.unlink(missing_ok=True)
            continue
        orbits = []
        for member in members:  # both get the edges of the other's burns too
            felt = [
                burn if burn.spacecraft == member else replace(burn, delta_v_rtn_m_s=(0.0, 0.0, 0.0))
                for burn in burns
                if burn.spacecraft in members
            ]
            rows_ns, rows, breaks_ns = with_burn_edges(times_ns[solved], states_itrf[member][solved], felt)
            orbits.append(rows)
        at_rows = np.full((len(rows_ns), 6, 6), np.nan)
        at_rows[np.isin(rows_ns, times_ns[solved])] = covariances[solved]
        partial = path.with_name(f".{path.name}.partial")
        write_oem(partial, name, rows_ns, orbits[0] - sum(orbits[1:]), "itrf", comments, breaks_ns, at_rows, centre)
        partial.replace(path)


def _maneuver(burn: Burn) -> Maneuver:
    radial, along, normal = (burn.get(f"dv_{axis}_m_s", 0.0) for axis in "rtn")
    return Maneuver(burn["spacecraft"], from_iso(burn["start"]), burn.get("duration_s", 0.0), (radial, along, normal))
