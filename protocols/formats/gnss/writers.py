"""Writers of SP3-d (Hilla 2016) and ANTEX 1.4 (Rothacher and Schmid 2010)."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.records import ReceiverAntenna, TransmitterAntenna
from relnav.models.time import DAY_NS, GPS_EPOCH_MJD, to_calendar, to_week_seconds
from relnav.protocols.formats.text import printable

_NO_CLOCK = 999_999.999_999


def write_sp3(
    path: Path,
    times_ns: IntArray,
    satellites: Sequence[str],
    positions_itrf_m: FloatArray,
    clocks_s: FloatArray | None = None,
    velocities_itrf_m_s: FloatArray | None = None,
    comments: Sequence[str] = (),
) -> None:
    """Write orbits in GPS time. Arrays are (epoch, satellite[, 3]) with NaN for no value; names are like "L01".

    The format keeps positions to 1 mm and times to 10 ns.
    """
    clocks_us = np.full(positions_itrf_m.shape[:2], np.nan) if clocks_s is None else clocks_s * 1e6
    clocks_us = np.nan_to_num(clocks_us, nan=_NO_CLOCK)
    with open(path, "w", encoding="ascii", errors="replace") as file:
        for line in _sp3_header(times_ns, satellites, velocities_itrf_m_s is not None, comments):
            file.write(line + "\n")
        for row, time_ns in enumerate(times_ns.tolist()):
            file.write(f"*  {_sp3_time(time_ns)}\n")
            for column, name in enumerate(satellites):
                file.write(_sp3_record(f"P{name}", positions_itrf_m[row, column] / 1e3, clocks_us[row, column]))
                if velocities_itrf_m_s is not None:
                    file.write(_sp3_record(f"V{name}", velocities_itrf_m_s[row, column] * 10, _NO_CLOCK))
        file.write("EOF\n")


def _sp3_record(start: str, vector: FloatArray, clock: float) -> str:
    x, y, z = vector.tolist() if np.isfinite(vector).all() else (0.0, 0.0, 0.0)
    return f"{start}{x:14.6f}{y:14.6f}{z:14.6f}{clock:14.6f}\n"


def _sp3_time(time_ns: int) -> str:
    return "{:4d} {:2d} {:2d} {:2d} {:2d} {:11.8f}".format(*to_calendar(round(time_ns, -1)))


def _sp3_header(times_ns: IntArray, names: Sequence[str], has_rates: bool, comments: Sequence[str]) -> Iterator[str]:
    start_ns = int(times_ns[0])
    week, second = to_week_seconds(start_ns)
    interval_s = float(np.median(np.diff(times_ns))) / NS_PER_S if len(times_ns) > 1 else 1.0
    day, day_ns = divmod(start_ns, DAY_NS)
    yield f"#d{'V' if has_rates else 'P'}{_sp3_time(start_ns)} {len(times_ns):7d} u+U   ITRF  FIT RNAV"
    yield f"## {week:4d} {second:15.8f} {interval_s:14.8f} {GPS_EPOCH_MJD + day:5d} {day_ns / DAY_NS:15.13f}"
    row_count = max(5, -(-len(names) // 17))
    for row in range(row_count):
        listed = "".join([*names[17 * row : 17 * row + 17], *["  0"] * 17][:17])
        yield f"+  {len(names) if row == 0 else '':>3}   {listed}"
    yield from ["++       " + "  0" * 17] * row_count
    systems = {name[0] for name in names}
    yield f"%c {systems.pop() if len(systems) == 1 else 'M'}  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc"
    yield "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc"
    yield from ["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2
    yield from ["%i    0    0    0    0      0      0      0      0         0"] * 2
    wrapped = [line for comment in comments for line in textwrap.wrap(printable(comment), 77)]
    yield from (f"/* {line}" for line in wrapped + [""] * (4 - len(wrapped)))


def write_antex(
    path: Path, antennas: Sequence[TransmitterAntenna | ReceiverAntenna], comments: Sequence[str] = ()
) -> None:
    """Write antennas, to 0.01 mm. A receiver's type is the name of its spacecraft, and its offsets are zero."""
    is_mixed = any(isinstance(one, TransmitterAntenna) and one.satellite[0] != "G" for one in antennas)
    lines = [
        _labelled(f"     1.4            {'M' if is_mixed else 'G'}", "ANTEX VERSION / SYST"),
        _labelled("A", "PCV TYPE / REFANT"),
    ]
    lines += [_labelled(line, "COMMENT") for comment in comments for line in textwrap.wrap(printable(comment), 60)]
    lines.append(_labelled("", "END OF HEADER"))
    for antenna in antennas:
        lines += _antenna_lines(antenna)
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii", errors="replace")


def _labelled(content: str, label: str) -> str:
    return f"{content:<60}{label:<20}"


def _antenna_lines(antenna: TransmitterAntenna | ReceiverAntenna) -> Iterator[str]:
    if isinstance(antenna, TransmitterAntenna):
        identity, offsets_m = f"{antenna.block:<20.20}{antenna.satellite}", antenna.offset_body_m
        validity = {"VALID FROM": antenna.valid_from_ns, "VALID UNTIL": antenna.valid_until_ns}
        bands = [f"{antenna.satellite[0]}0{band}" for band in antenna.bands]
    else:
        identity, offsets_m, validity, bands = antenna.spacecraft[:20], np.zeros((2, 3)), {}, ["G01", "G02"]
    step_deg, variation_mm = antenna.pattern.angle_step_deg, antenna.pattern.variation_m * 1e3
    _, azimuth_count, angle_count = variation_mm.shape
    azimuth_step_deg = 360 / (azimuth_count - 1) if azimuth_count > 1 else 0.0
    yield _labelled("", "START OF ANTENNA")
    yield _labelled(identity, "TYPE / SERIAL NO")
    yield _labelled(f"{'':20}{'relnav':20}{0:6d}", "METH / BY / # / DATE")
    yield _labelled(f"{azimuth_step_deg:8.1f}", "DAZI")
    yield _labelled(f"{0:8.1f}{step_deg * (angle_count - 1):6.1f}{step_deg:6.1f}", "ZEN1 / ZEN2 / DZEN")
    yield _labelled(f"{len(bands):6d}", "# OF FREQUENCIES")
    for label, time_ns in validity.items():
        if time_ns is not None:
            yield _labelled("{:6d}{:6d}{:6d}{:6d}{:6d}{:13.7f}".format(*to_calendar(time_ns // 100 * 100)), label)
    for band, offset_m, rows_mm in zip(bands, offsets_m, variation_mm, strict=True):
        yield _labelled(f"   {band}", "START OF FREQUENCY")
        yield _labelled("".join(f"{value * 1e3:10.2f}" for value in offset_m), "NORTH / EAST / UP")
        yield "   NOAZI" + _pattern_row(rows_mm[: max(1, azimuth_count - 1)].mean(axis=0))
        if azimuth_count > 1:
            yield from (f"{index * azimuth_step_deg:8.1f}{_pattern_row(row)}" for index, row in enumerate(rows_mm))
        yield _labelled(f"   {band}", "END OF FREQUENCY")
    yield _labelled("", "END OF ANTENNA")


def _pattern_row(values_mm: FloatArray) -> str:
    return "".join(f"{value:8.2f}" for value in values_mm)
