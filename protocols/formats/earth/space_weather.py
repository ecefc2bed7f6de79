"""CelesTrak's space weather files, as text (SW-All.txt) or CSV (SW-All.csv)."""

from collections.abc import Iterator

from relnav.models.records import SpaceWeather
from relnav.models.time import DAY_NS, utc_to_gps_ns
from relnav.protocols.formats.damage import Damage
from relnav.protocols.formats.gnss.fields import parse_calendar, parse_number
from relnav.protocols.formats.text import FormatError, Source, byte_lines

_CSV_COLUMNS = (b"DATE", b"F10.7_OBS", b"F10.7_OBS_CENTER81", b"AP_AVG")
_BURST_SFU = 400.0


def read_space_weather(path: Source) -> Iterator[SpaceWeather]:
    """A record for each UTC day with the indices that NRLMSISE-00 is fitted to.

    They are the observed flux of the day before, its centred 81-day mean and the day's Ap. A flux that a solar radio
    burst has spoilt gives way to the mean. Monthly predictions have no Ap and keep the last one.
    """
    previous_ns, previous_flux, ap = 0, 0.0, 0.0
    damage = Damage(path)
    for number, (date, *indices) in _rows(path):
        damage.records += 1
        try:
            day_ns = parse_calendar([*date.replace(b"-", b" ").split(), b"0", b"0", b"0"])
            flux, mean = parse_number(indices[0]), parse_number(indices[1])
            new_ap = parse_number(indices[2]) if indices[2].strip() else ap
            if mean <= 0 or not 0 <= new_ap <= 400:
                raise ValueError("the mean flux must be positive, and Ap between 0 and 400")
        except ValueError as error:
            damage.leave_out(number, str(error))
            continue
        ap = new_ap
        flux = flux if 0 < flux <= _BURST_SFU else mean
        if day_ns >= 0:
            yield SpaceWeather(
                utc_to_gps_ns(day_ns), previous_flux if day_ns - previous_ns == DAY_NS else flux, mean, ap
            )
        previous_ns, previous_flux = day_ns, flux
    damage.judge()


def _rows(source: Source) -> Iterator[tuple[int, list[bytes]]]:
    """The date, flux, mean flux and Ap on each line of data."""
    lines = enumerate(byte_lines(source), start=1)
    names = next(lines, (1, b""))[1].upper().replace(b'"', b"").strip().split(b",")
    if all(name in names for name in _CSV_COLUMNS):
        places = [names.index(name) for name in _CSV_COLUMNS]
        for number, line in lines:
            if line.strip(b", "):
                if len(cells := line.replace(b'"', b"").split(b",")) != len(names):
                    raise FormatError(source, number, f"has {len(cells)} columns where the header has {len(names)}")
                yield number, [cells[place] for place in places]
    elif names[0].startswith(b"DATATYPE CSSISPACEWEATHER"):
        for number, line in lines:
            if line[:4].isdigit():
                if len(line) < 124:
                    raise FormatError(source, number, "is too short to hold the observed flux and its mean")
                yield number, [line[:10], line[112:118], line[118:124], line[78:82]]
    else:
        raise FormatError(source, 1, "is not a CelesTrak space weather file (SW-All.txt or SW-All.csv)")
