"""Orbit Ephemeris Messages."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Literal

import ccsds_ndm
import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.time import to_iso
from relnav.protocols.formats.ccsds.messages import (
    epoch_ns,
    is_earth_fixed,
    parse_message,
    require_earth,
    rotations_to_gcrf,
)
from relnav.protocols.formats.orbit_table import OrbitTable
from relnav.protocols.formats.text import FormatError, Source

_INTERPOLATION_DEGREE = 7
_COVARIANCE_EVERY_NS = 60_000_000_000
_LOWER = np.tril_indices(6)
_COVARIANCE_LINES = "EPOCH = %s\n" + "".join(" ".join(["%.15e"] * count) + "\n" for count in range(1, 7))
_KILOMETRE_DECIMALS = 8  # 0.01 mm, as in the CSV tables


def read_oem(source: Source) -> OrbitTable:
    """Every segment's usable states. Inertial frames are turned into the GCRF."""
    segments = parse_message(source, "Oem").segments
    identities = {(one.metadata.object_name, is_earth_fixed(one.metadata.ref_frame)) for one in segments}
    if len(identities) != 1:
        raise FormatError(source, None, "must hold one object, either Earth-fixed or inertial throughout")
    name, is_fixed = identities.pop()
    times, states = [], []
    for segment in segments:
        metadata = segment.metadata
        require_earth(source, metadata)
        times_ns = np.array(
            [epoch_ns(source, epoch, metadata.time_system) for epoch in segment.data.state_vector_epochs]
        )
        vectors = 1e3 * segment.data.state_vector_numpy[:, :6].reshape(-1, 2, 3)
        if not is_fixed:
            vectors = np.einsum(
                "nij,nkj->nki", rotations_to_gcrf(source, metadata.ref_frame, times_ns, metadata), vectors
            )
        usable = np.ones(len(times_ns), bool)
        if metadata.useable_start_time:
            usable &= times_ns >= epoch_ns(source, metadata.useable_start_time, metadata.time_system)
        if metadata.useable_stop_time:
            usable &= times_ns <= epoch_ns(source, metadata.useable_stop_time, metadata.time_system)
        times.append(times_ns[usable])
        states.append(vectors[usable])
    times_ns, first = np.unique(np.concatenate(times), return_index=True)
    vectors = np.concatenate(states)[first]
    return OrbitTable(name, "itrf" if is_fixed else "gcrf", times_ns, vectors[:, 0], vectors[:, 1])


def write_oem(
    path: Path,
    name: str,
    times_ns: IntArray,
    states: FloatArray,
    frame: Literal["itrf", "gcrf"] = "itrf",
    comments: Iterable[str] = (),
    breaks_ns: Sequence[int] = (),
    covariances: FloatArray | None = None,
    centre: str | None = None,
) -> None:
    """KVN in GPS time, from states in m and m/s. A segment ends at each break, which stops interpolation there.

    Neighbouring segments share the last state before the break, which leaves no gap between them. Of the
    `covariances` (row, 6, 6), the first in each minute is written. With a `centre`, the states are relative to it.
    """
    last = len(times_ns) - 1
    cuts = {int(index) - 1 for index in np.searchsorted(times_ns, breaks_ns, side="right") if 1 < index <= last}
    edges = [0, *sorted(cuts), last]
    epochs = [to_iso(time_ns) for time_ns in times_ns.tolist()]
    states_km = np.hstack([np.round(states[:, :3] / 1e3, _KILOMETRE_DECIMALS), np.round(states[:, 3:] / 1e3, 11)])
    segments, blocks = [], []
    for start, stop in pairwise(edges):
        metadata = ccsds_ndm.OemMetadata(
            object_name=_ascii(name),
            object_id=_ascii(name),
            start_time=epochs[start],
            stop_time=epochs[stop],
            center_name=_ascii(centre or "EARTH"),
            ref_frame=frame.upper(),
            time_system="GPS",
            interpolation="LAGRANGE",
            interpolation_degree=max(1, min(_INTERPOLATION_DEGREE, stop - start)),
        )
        data = ccsds_ndm.OemData.from_numpy(epochs[start : stop + 1], states_km[start : stop + 1])
        if covariances is not None:
            known = start + np.flatnonzero(np.isfinite(covariances[start : stop + 1]).all(axis=(1, 2)))
            minutes = np.unique(times_ns[known] // _COVARIANCE_EVERY_NS, return_index=True)[1]
            rows = known[minutes].tolist()
            blocks.append(_covariance_block([epochs[row] for row in rows], covariances[rows]))
        segments.append(ccsds_ndm.OemSegment(metadata, data))
    created = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")
    header = ccsds_ndm.OdmHeader(created, "relnav", comment=[_ascii(comment) for comment in comments])
    head, *parts = ccsds_ndm.Oem(header, segments).to_str("kvn").split("\nMETA_START")
    texts = [_with_points(part.rstrip()) + "\n" + block for part, block in zip_longest(parts, blocks, fillvalue="")]
    path.write_text("\nMETA_START".join([head, *texts]), encoding="ascii")


def _covariance_block(epochs: list[str], covariances: FloatArray) -> str:
    """Written here because the library gives up to 17 digits, and CCSDS 502.0-B-3, section 7.5, allows 16."""
    values_km2 = (covariances[:, *_LOWER] / 1e6).tolist()
    matrices = (_COVARIANCE_LINES % (epoch, *values) for epoch, values in zip(epochs, values_km2, strict=True))
    return f"\nCOVARIANCE_START\n{''.join(matrices)}COVARIANCE_STOP\n" if epochs else ""


def _with_points(segment: str) -> str:
    """The standard has no number such as 1e-8: a mantissa needs its decimal point."""
    metadata, mark, states = segment.partition("\nMETA_STOP")
    return metadata + mark + re.sub(r"( -?\d)e", r"\1.0e", states) if "e-" in states else segment


def _ascii(text: str) -> str:
    """KVN allows only printable ASCII, in lines of up to 254 characters."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)[:220]
