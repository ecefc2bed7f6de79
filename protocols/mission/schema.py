"""The keys of a mission file and the values that they may take."""

import datetime
import math
import re
import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from relnav.models.errors import RelnavError
from relnav.models.formation import AttitudeLaw
from relnav.models.gnss.satellites import SYSTEMS
from relnav.models.records import Vector
from relnav.models.time import from_iso
from relnav.protocols.settings import Settings

MAX_ANTENNA_M = 100.0


def _paths(value: Any) -> Any:
    paths = [value] if isinstance(value, str) else value
    if not isinstance(paths, list) or not all(isinstance(path, str) and path.strip() for path in paths):
        raise ValueError("must be a path in quotes, or a list of them")
    if any("\0" in path for path in paths):
        raise ValueError("a path cannot hold a NUL character")
    return paths


def _antenna(value: Any) -> Any:
    is_numbers = isinstance(value, list) and all(type(part) in (int, float) for part in value)
    if not is_numbers or len(value) != 3:
        raise ValueError("must be three numbers with decimal points, such as [0.26, 0.0, -0.49]")
    if math.hypot(*value) > MAX_ANTENNA_M:
        raise ValueError(f"is {math.hypot(*value):.0f} m long; if it is in millimetres, divide it by 1000")
    return value


def spacecraft_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9_. -]{0,30}[A-Za-z0-9])?", name):
        raise ValueError(
            "goes into file names and labels: use up to 32 ASCII letters and digits, with - _ . or blanks between"
        )
    return name


def _formation_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name.strip())
    if not re.fullmatch(r"[^\W_]([\w.,+() -]{0,62}[\w)])?", name):
        raise ValueError(
            "goes into file names and labels: use up to 64 letters and digits, with - _ . + or blanks between"
        )
    return name


def _constellations(value: Any) -> Any:
    """Their RINEX letters, from names or letters in any case."""
    letters = {word.lower(): letter for letter, system in SYSTEMS.items() for word in (letter, system.name)}
    words = re.findall(r"[^\s,;+]+", value) if isinstance(value, str) else value
    chosen = {letters.get(str(word).strip().lower()) for word in words} if isinstance(words, list) else {None}
    if not chosen or None in chosen:
        raise ValueError("must list one or more of " + ", ".join(f'"{system.name}"' for system in SYSTEMS.values()))
    return tuple(letter for letter in SYSTEMS if letter in chosen)


def _gps_time_ns(value: Any) -> int:
    if not isinstance(value, str | datetime.date):
        raise ValueError("must be a GPS time with no zone, as in 2007-03-21T01:00:00")
    try:
        return from_iso(value if isinstance(value, str) else value.isoformat())
    except RelnavError as error:
        raise ValueError(str(error)) from None


def law_spelling(value: Any) -> Any:
    """An attitude law as the product spells it, from one in any letter case and with blanks or underscores."""
    return re.sub(r"[ _]", "-", value.strip().lower()) if isinstance(value, str) else value


Paths = Annotated[tuple[str, ...], BeforeValidator(_paths)]
Antenna = Annotated[Vector, BeforeValidator(_antenna)]
Time = Annotated[int, BeforeValidator(_gps_time_ns)]
Flux = Annotated[float, Field(ge=50, le=400, strict=True)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True, str_strip_whitespace=True)


class ChangeTable(_Table):
    from_ns: Time = Field(alias="from")
    mass_kg: float | None = Field(default=None, ge=0.1, le=1e6, strict=True)
    area_m2: float | None = Field(default=None, gt=0, le=1e4, strict=True)
    attitude: Annotated[AttitudeLaw, BeforeValidator(law_spelling)] | None = None
    antenna_l1_m: Antenna | None = None
    antenna_l2_m: Antenna | None = None
    antenna_l5_m: Antenna | None = None
    antenna_e5b_m: Antenna | None = None
    half_cycles: bool | None = None
    learn_antenna: bool | None = None


class SpacecraftTable(_Table):
    name: Annotated[str, AfterValidator(spacecraft_name)]
    observations: Paths = ()
    mass_kg: float = Field(ge=0.1, le=1e6, strict=True)
    area_m2: float = Field(gt=0, le=1e4, strict=True)
    attitude: Paths = ("nadir",)
    attitude_fallback: Annotated[AttitudeLaw, BeforeValidator(law_spelling)] | None = None
    antenna_l1_m: Antenna
    antenna_l2_m: Antenna | None = None
    antenna_l5_m: Antenna | None = None
    antenna_e5b_m: Antenna | None = None
    half_cycles: bool = False
    learn_antenna: bool = True
    antex: Paths = ()
    antex_type: str | None = None
    thrusters: Paths = ()
    kbr: Paths = ()
    joins: Time | None = None
    leaves: Time | None = None
    changes: list[ChangeTable] = Field(default_factory=list)


class GpsTable(_Table):
    orbits: Paths = ()
    clocks: Paths = ()
    broadcast: Paths = ()
    corrections: Paths = ()
    corrects_centre_of_mass: bool = False
    antex: Paths = ()


class SpaceWeatherTable(_Table):
    f107: Flux | None = None
    f107_mean: Flux | None = None
    ap: Annotated[float, Field(ge=0, le=400, strict=True)] | None = None
    file: Paths = ()


class MissionTable(Settings):
    name: Annotated[str, AfterValidator(_formation_name)] = "formation"
    kbr: Paths = ()
    maneuvers: Paths = ()
    gravity: Paths = ()
    earth_orientation: Paths = ()
    leap_seconds: Paths = ()
    constellations: Annotated[tuple[str, ...], BeforeValidator(_constellations)] = tuple(SYSTEMS)
    spacecraft: list[SpacecraftTable] = Field(default_factory=list)
    gps: GpsTable = Field(default_factory=GpsTable)
    space_weather: SpaceWeatherTable = Field(default_factory=SpaceWeatherTable)
