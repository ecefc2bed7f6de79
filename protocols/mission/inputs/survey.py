"""Sorting the files of a folder by their kind and by the spacecraft that they belong to."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from relnav.models.errors import RelnavError
from relnav.protocols.formats import gnss
from relnav.protocols.formats.detect import read_records
from relnav.protocols.formats.kinds import LEVEL_1B_PRODUCTS, Kind, detect_kind
from relnav.protocols.formats.level1b.header import read_header
from relnav.protocols.formats.level1b.rows import read_rows
from relnav.protocols.formats.text import ArchiveMember, Notes, Source, archive_members, decode

_PER_SPACECRAFT = (Kind.GPS1B, Kind.SCA1B, Kind.THR1B, Kind.VECTORS)
_NEED_GPS = (Kind.SP3, Kind.RINEX_CLOCKS, Kind.RINEX_NAVIGATION, Kind.ANTEX)
_SHARED = (
    *_NEED_GPS,
    *(Kind.KBR1B, Kind.LRI1B, Kind.MANEUVER_CSV, Kind.OPM, Kind.ATTITUDE_CSV),
    *(Kind.RTCM, Kind.ICGEM, Kind.IERS_FINALS, Kind.IGS_ERP, Kind.LEAP_SECONDS, Kind.SPACE_WEATHER),
)
_LEVEL_1B_NAME = re.compile(r"([A-Z]{3}1B)_\d{4}-\d\d-\d\d_([A-Z])_\d\d\.(?!rpt)")
_GRACE_NAME = re.compile(r"GRACE[ _-]?(?:FO[ _-]?)?([A-D])", re.IGNORECASE)


@dataclass(slots=True)
class Survey:
    shared: dict[Kind, list[Source]] = field(default_factory=lambda: defaultdict(list))
    own: dict[str, dict[Kind, list[Source]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    grace: set[str] = field(default_factory=set)  # the names in `own` that stand for a GRACE or GRACE-FO spacecraft
    single_frequency: set[str] = field(default_factory=set)
    left_out: list[str] = field(default_factory=list)  # each with the reason


def survey_folder(folder: Path) -> Survey:
    """Look at the start of every file in the folder and below it, except hidden ones and the output of a run."""
    survey = Survey()
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(
            name for name in folders if name[0] != "." and not Path(root, name, "summary.json").exists()
        )
        for path in (Path(root, name) for name in sorted(names) if name[0] != "."):
            try:
                if path.is_file():
                    _add(survey, path)
            except RelnavError as error:
                survey.left_out.append(str(error))
    return survey


def _add(survey: Survey, path: Path) -> None:
    kind = detect_kind(path)
    if not str(path).isprintable():
        survey.left_out.append(f"{path}: its name cannot be written in a mission file; rename it")
    elif kind is Kind.ARCHIVE:
        _add_archive(survey, path)
    elif kind is Kind.RINEX_OBSERVATIONS:
        notes = Notes()
        epoch = next(gnss.read_observations(path, "", notes), None)
        # RINEX file names begin with four letters for the receiver.
        name = _name(survey, notes.facts["marker"] or path.name.partition(".")[0][:4])
        survey.own[name][kind].append(path)
        if epoch and all(signal[0] == "1" for signal in epoch.signals):
            survey.single_frequency.add(name)
    elif kind in _PER_SPACECRAFT:
        _add_level_1b(survey, path, kind)
    elif kind in _NEED_GPS and next(read_records(path), None) is None:
        survey.left_out.append(f"{path}: holds {kind.value}, but none of a GPS or Galileo satellite")
    elif kind is Kind.RTCM and not _holds_corrections(path):
        survey.left_out.append(f"{path}: an RTCM capture without corrections; `relnav bridge` sends a receiver's")
    elif kind is Kind.MANEUVER_CSV and "truth" in path.name.lower():
        survey.left_out.append(f"{path}: a truth file is for scoring, and must not reach an estimator")
    elif kind in _SHARED:
        survey.shared[kind].append(path)


def _holds_corrections(path: Path) -> bool:
    from relnav.protocols.formats.rtcm import holds_corrections  # slow to load

    return holds_corrections(path)


def _add_level_1b(survey: Survey, path: Path, kind: Kind) -> None:
    header, product = read_header(path), _LEVEL_1B_NAME.search(path.name)
    if kind is Kind.VECTORS and "VGN1B" not in (header.title, product and product[1]):
        return  # the vector of another antenna
    if kind is Kind.VECTORS:
        # By its records: the header of the published VGN1B of GRACE D says GRACE C.
        for letter in {decode(row[1]) for row in read_rows(path, "VGN1B")}:
            survey.own[_name(survey, f"GRACE {letter}")][kind].append(path)
    elif header.satellite:
        survey.own[_name(survey, header.satellite)][kind].append(path)
    elif product:
        survey.own[_name(survey, f"GRACE {product[2]}")][kind].append(path)
    else:
        survey.left_out.append(f"{path}: neither its header nor its name says which spacecraft it is from")


def _add_archive(survey: Survey, path: Path) -> None:
    """Members go by their names, which JPL fixes, since each look inside would unpack the archive again."""
    names = (PurePosixPath(member.name).name for member in archive_members(path))
    products = {(found[1], found[2]) for name in names if (found := _LEVEL_1B_NAME.match(name))}
    if not products:
        survey.left_out.append(f"{path}: an archive with no Level-1B files; unpack it")
    for product, letter in sorted(products):
        if (kind := LEVEL_1B_PRODUCTS.get(product)) is not None:
            files = survey.own[_name(survey, f"GRACE {letter}")] if kind in _PER_SPACECRAFT else survey.shared
            files[kind].append(ArchiveMember(path, f"{product}_*_{letter}_*"))


def _name(survey: Survey, marker: str) -> str:
    if grace := _GRACE_NAME.fullmatch(marker):
        survey.grace.add(grace[1].upper())
        return grace[1].upper()
    return re.sub(r"[^A-Za-z0-9]+", "-", marker)[:32].strip("-") or "unnamed"
