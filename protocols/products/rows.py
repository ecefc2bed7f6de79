"""The columns of realtime.csv and final.csv, and the spelling of a row. New columns go at the end."""

from collections.abc import Iterable, Sequence

from relnav.models.time import to_iso

_VECTORS = (  # name, axes and decimals
    ("chief_{}_m", "xyz", 5),
    ("baseline_{}_m", "xyz", 5),
    ("sigma_{}_m", "rtn", 6),
    ("baseline_v{}_m_s", "xyz", 8),
    ("baseline_{}_m", "rtn", 5),
    ("chief_v{}_m_s", "xyz", 7),
    ("chief_sigma_{}_m", "rtn", 4),
)
_NUMBERS = {name.format(axis): f"%.{decimals}f" for name, axes, decimals in _VECTORS for axis in axes}


class RowLayout:
    def __init__(self, **own_columns: str) -> None:
        """Each with its format. They follow the columns that both tables have."""
        formats = {"time": "%s", "status": "%s", **_NUMBERS, "chief_status": "%s", **own_columns}
        self.columns, self._format = tuple(formats), ",".join(formats.values()) + "\n"

    def row(self, time_ns: int, status: str, numbers: Iterable[float], chief_status: str, *own: object) -> str:
        """`numbers` are the vectors of `_VECTORS`, one after another. NaN gives an empty cell."""
        return (self._format % (to_iso(time_ns), status, *numbers, chief_status, *own)).replace("nan", "")


REALTIME = RowLayout(ephemeris="%s", satellites="%d", fixed_satellites="%d", protection_m="%.5f", ephemeris_source="%s")
FINAL = RowLayout(satellites="%d", fixed_satellites="%d", ephemeris_source="%s")


def header_line(columns: Sequence[str]) -> bytes:
    return (",".join(columns) + "\n").encode()


def is_whole_row(header: Sequence[str], cells: int) -> bool:
    """A row of an earlier release ends before the columns that came later, but not before the last of the first."""
    return cells == len(header) or (cells < len(header) and "fixed_satellites" in header[:cells])
