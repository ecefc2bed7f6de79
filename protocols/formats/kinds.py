"""Telling the kind of a file from its first 64 KiB. Its name is never looked at."""

import re
from enum import Enum

from relnav.protocols.formats.earth.orientation import ERP_COLUMNS, FINALS_LINE, LEAP_SECOND_LINE
from relnav.protocols.formats.gnss.fields import rinex_identity
from relnav.protocols.formats.gnss.sp3 import FIRST_LINE as SP3_LINE
from relnav.protocols.formats.level1b.header import find_header
from relnav.protocols.formats.text import FormatError, Source, as_utf8, read_head


class Kind(Enum):
    RINEX_OBSERVATIONS = "RINEX observations"
    RINEX_NAVIGATION = "RINEX navigation messages"
    RINEX_CLOCKS = "RINEX clocks"
    SP3 = "SP3 orbits"
    ANTEX = "ANTEX antenna models"
    ICGEM = "an ICGEM gravity field"
    IERS_FINALS = "IERS Earth orientation (finals)"
    IGS_ERP = "IGS Earth rotation parameters"
    LEAP_SECONDS = "leap seconds"
    SPACE_WEATHER = "CelesTrak space weather"
    GPS1B = "Level-1B GPS observations (GPS1B)"
    KBR1B = "Level-1B K-band ranges (KBR1B)"
    LRI1B = "Level-1B laser ranges (LRI1B)"
    SCA1B = "Level-1B attitude (SCA1B)"
    GNV1B = "a Level-1B orbit (GNV1B or GNI1B)"
    THR1B = "Level-1B thruster firings (THR1B)"
    VECTORS = "Level-1B antenna vectors (VGN1B and its like)"
    OTHER_LEVEL_1B = "a Level-1B product that relnav does not use"
    MANEUVER_CSV = "a maneuver list (CSV)"
    ATTITUDE_CSV = "attitude quaternions (CSV)"
    OEM = "a CCSDS orbit ephemeris (OEM)"
    OPM = "CCSDS orbit parameters (OPM)"
    RTCM = "an RTCM 3 capture"
    ARCHIVE = "a tar archive"
    MISSION = "a relnav mission"
    SOLUTION = "a relnav solution (CSV)"


_RINEX_TYPES = {
    "O": Kind.RINEX_OBSERVATIONS,
    "C": Kind.RINEX_CLOCKS,
    **dict.fromkeys("NGHLEJ", Kind.RINEX_NAVIGATION),
}
LEVEL_1B_PRODUCTS = {
    **{kind.name: kind for kind in (Kind.GPS1B, Kind.KBR1B, Kind.LRI1B, Kind.SCA1B, Kind.GNV1B, Kind.THR1B)},
    "VGN1B": Kind.VECTORS,
}
_TEXT_MARKS = {
    Kind.OEM: rb"(?im)^\s*CCSDS_OEM_VERS|<(\w+:)?oem[\s>]",
    Kind.OPM: rb"(?im)^\s*CCSDS_OPM_VERS|<(\w+:)?opm[\s>]",
    Kind.ICGEM: rb"(?m)^\s*(begin_of_head|end_of_head|product_type\s+gravity_field)",
    Kind.SPACE_WEATHER: rb"(?i)\ADATATYPE CssiSpaceWeather|\A.*F10\.7_OBS",
    Kind.MISSION: rb"(?im)^\s*\[\[\s*spacecraft\s*\]\]",
    Kind.IGS_ERP: ERP_COLUMNS.pattern,
    Kind.LEAP_SECONDS: LEAP_SECOND_LINE.pattern,
    Kind.SOLUTION: rb"\Atime,.*\bchief_x_m\b",
    Kind.MANEUVER_CSV: rb"(?im)^(?!.*`)(?=.*\bduration).*v[ _-]?t(?![a-z])",
    Kind.ATTITUDE_CSV: rb"(?im)^(?!.*`)(?=.*(time|date|epoch|utc|gps)).*\b(q|quat|quaternion)[ _]?[x1]\b",
}
_LOOKALIKES = {
    rb"\APK\x03\x04": "is a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    rb"(?i)\A\s*<(!doctype html|html)": "is a web page, perhaps the login page of a download; fetch the file again",
    rb"\Aversion https://git-lfs": "is a Git LFS pointer; fetch the file itself",
    rb"\A(\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x8b)": "is packed with xz or zstd, or packed twice; unpack it",
    rb"\ASQLite format 3": "is an SQLite database; if it is a journal, `relnav replay` takes it",
    rb"\A\s*\Z": "is empty",
}


def detect_kind(source: Source) -> Kind:
    """Raises FormatError, saying what can be said, if the file is of no kind known here."""
    raw = read_head(source)
    if raw[257:262] == b"ustar":
        return Kind.ARCHIVE
    head = as_utf8(raw).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    kind = _from_first_line(head.partition(b"\n")[0]) or _level_1b_product(head)
    if kind is None and _has_rtcm_frame(raw):
        return Kind.RTCM
    lines = b"\n".join(line[:400] for line in head.split(b"\n") if line.strip())  # bounds the work of each pattern
    kind = kind or next((kind for kind, mark in _TEXT_MARKS.items() if re.search(mark, lines)), None)
    if kind is None:
        causes = (cause for mark, cause in _LOOKALIKES.items() if re.search(mark, head))
        raise FormatError(source, None, next(causes, "is of no kind that relnav reads; docs/formats.md lists them"))
    return kind


def _from_first_line(line: bytes) -> Kind | None:
    if b"CRINEX VERS" in line[60:]:
        return Kind.RINEX_OBSERVATIONS
    if identity := rinex_identity(line):
        return _RINEX_TYPES.get(identity[1])
    if b"ANTEX VERSION" in line:
        return Kind.ANTEX
    if SP3_LINE.match(line):
        return Kind.SP3
    return Kind.IERS_FINALS if FINALS_LINE.match(line) else None


def _level_1b_product(head: bytes) -> Kind | None:
    header = find_header(head)
    return LEVEL_1B_PRODUCTS.get(header.product or "", Kind.OTHER_LEVEL_1B) if header else None


def _has_rtcm_frame(head: bytes) -> bool:
    """A capture may begin anywhere, or among other protocols, so look for a frame whose checksum holds."""
    for _, found in zip(range(50), re.finditer(rb"\xd3[\x00-\x03]", head), strict=False):
        from relnav.protocols.formats.rtcm.framing import crc24q  # slow to import, and text never gets here

        length = int.from_bytes(head[found.start() + 1 : found.start() + 3])
        frame = head[found.start() : found.start() + length + 6]
        if length and len(frame) == length + 6 and not crc24q(frame):
            return True
    return False
