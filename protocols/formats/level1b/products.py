"""The Level-1B products with one sample a record: ranges, attitude, orbits and antenna vectors."""

import math
from collections.abc import Iterator

import numpy as np

from relnav.models.records import AttitudeSample, RangeSample, Vector
from relnav.models.time import to_iso
from relnav.protocols.formats.damage import Damage
from relnav.protocols.formats.level1b.firings import read_firings
from relnav.protocols.formats.level1b.header import read_header
from relnav.protocols.formats.level1b.rows import read_rows, read_series, time_ns
from relnav.protocols.formats.orbit_table import OrbitTable
from relnav.protocols.formats.text import FormatError, Source, byte_blocks, decode

_L1_FLAG, _L2_FLAG = 1, 2


def read_ranges(source: Source, deputy: str) -> Iterator[RangeSample]:
    """KBR1B or LRI1B. The first sample counts as a phase break, since each file may have a bias of its own.

    The ionosphere is already removed. The scale estimate of LRI1B is not applied, nor is its undefined antenna column.
    """
    has_antenna = read_header(source).product == "KBR1B"
    for index, row in enumerate(read_series(source, "KBR1B", "LRI1B")):
        is_break = index == 0 or bool(row[15] & 1)
        yield RangeSample(deputy, time_ns(row[0]), row[1], row[5], row[8] if has_antenna else 0.0, is_break)


def read_attitude(source: Source, spacecraft: str) -> Iterator[AttitudeSample]:
    """SCA1B, whose quaternion as a Hamilton product takes the science reference frame to the inertial one."""
    damage = Damage(source)
    for seconds, _, _, w, x, y, z, *_ in read_series(source, "SCA1B"):
        damage.records += 1
        if abs(math.hypot(w, x, y, z) - 1.0) > 1e-3:
            damage.leave_out(None, f"the quaternion at {to_iso(time_ns(seconds))} is not of length 1")
        else:
            yield AttitudeSample(spacecraft, time_ns(seconds), (w, x, y, z))
    damage.judge()


def read_orbit(source: Source) -> OrbitTable:
    """GNV1B, or its inertial twin GNI1B."""
    rows = [(*row[:6], *row[9:12]) for row in read_rows(source, "GNV1B")]  # sigmas lie between the two vectors
    if not rows:
        raise FormatError(source, None, "holds no records")
    frames = {row[2] for row in rows}
    if frames not in ({b"E"}, {b"I"}):
        raise FormatError(source, None, "the frame must be E (Earth-fixed) or I (inertial) throughout")
    states = np.array([row[3:] for row in rows])
    times_ns = np.array([time_ns(row[0]) for row in rows])
    return OrbitTable(
        decode(rows[0][1]), "itrf" if frames == {b"E"} else "gcrf", times_ns, states[:, :3], states[:, 3:]
    )


def read_antenna_vectors(source: Source) -> tuple[Vector, Vector | None]:
    """The latest L1 and L2 phase centres of VGN1B, in the body frame. VKB1B has one vector, which comes first."""
    latest: dict[int, Vector] = {}
    for _, _, length_m, x, y, z, flags in sorted(read_rows(source, "VGN1B"), key=lambda row: row[0]):
        for flag in (_L1_FLAG, _L2_FLAG):
            if (flags & (_L1_FLAG | _L2_FLAG) or _L1_FLAG) & flag:
                latest[flag] = (length_m * x, length_m * y, length_m * z)
    if _L1_FLAG not in latest:
        raise FormatError(source, None, "holds no vector for L1")
    return latest[_L1_FLAG], latest.get(_L2_FLAG)


def describe(source: Source) -> dict[str, str]:
    """Facts about any Level-1B file, by their labels. The whole file is read."""
    header = read_header(source)
    facts = {"product": header.title, "satellite": header.satellite, "form": "binary" if header.is_binary else "text"}
    if header.product is None:
        return facts | {"size": f"{sum(map(len, byte_blocks(source)))} bytes"}
    seconds = [row[0] for row in read_rows(source, header.product)]
    is_as_declared = header.declared_records in (None, len(seconds))
    facts["records"] = f"{len(seconds)}" + ("" if is_as_declared else f" (the header says {header.declared_records})")
    if seconds and header.product == "VGN1B":
        for label, vector in zip(("vector", "vector, L2"), read_antenna_vectors(source), strict=True):
            facts[label] = " ".join(f"{part:.6f}" for part in vector) + " m" if vector else ""
    elif seconds:
        facts["GPS time"] = f"{to_iso(time_ns(min(seconds)))} to {to_iso(time_ns(max(seconds)))}"
    if header.product == "THR1B":
        facts["orbit burns"] = str(len(read_firings(source)))
    return facts
