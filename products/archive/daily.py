"""Range RMS, fix share and availability by day, as in Allende-Alba 2017 (publication 1, figure 7)."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relnav.models.constants import NS_PER_S
from relnav.models.formation import Formation
from relnav.models.gnss.sources import SOURCE_NAMES
from relnav.models.time import DAY_NS, from_iso
from relnav.products.figures import summarise
from relnav.products.joined.blending import date_of, day_numbers
from relnav.products.joined.files import Accounts
from relnav.products.plan import Span
from relnav.products.report.axes import Scale, TimeAxis
from relnav.products.report.charts import BLUE, Line, time_chart
from relnav.products.report.markup import document, number, section, table, text, verdict
from relnav.protocols.journal.folder import OutputFolder, write_atomically

SCREENING_MM = 2.5  # the thesis counts a day as available if its range residuals are within this
_FIGURES = ("kbr_rms_mm", "fixed_fraction", "phase_residual_mm")
_HEADING = ("date", "range RMS [mm]", "fixed [%]", "phase RMS [mm]", "availability [%]")


class DayRow(NamedTuple):
    date: str
    kbr_rms_mm: float | None
    fixed_fraction: float | None
    phase_residual_mm: float | None
    availability: float  # the share of the day, as far as it was asked for and has data, with a measured solution
    ephemeris_source: str = "none"


def daily_rows(span: Span, accounts: Accounts) -> list[DayRow]:
    rows = []
    for day in day_numbers(*span):
        account = accounts.get(date_of(day))
        if account is None:
            rows.append(DayRow(date_of(day), None, None, None, 0.0))
            continue
        figures = summarise([account["totals"]])
        wanted_s = (min(span[1], (day + 1) * DAY_NS) - max(span[0], day * DAY_NS)) / NS_PER_S
        measured_s = figures["measured_fraction"] * figures["epochs"] * account["step_s"]
        availability = min(1.0, measured_s / wanted_s) if wanted_s > account["step_s"] else figures["measured_fraction"]
        rows.append(
            DayRow(
                date_of(day),
                **{name: figures[name] for name in _FIGURES},
                availability=availability,
                ephemeris_source=figures["ephemeris_source"],
            )
        )
    return rows


def daily_text(rows: Sequence[DayRow]) -> str:
    lines = [_HEADING, *map(_cells, rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    aligned = ["  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines]
    return "\n".join([*aligned, _in_brief(rows)]).replace("–", "-")


def write_daily_files(folder: OutputFolder, formation: Formation, rows: Sequence[DayRow], problems: list[str]) -> None:
    content = io.StringIO()
    writer = csv.writer(content, lineterminator="\n")
    writer.writerow(DayRow._fields)
    writer.writerows((row.date, *(value and round(value, 4) for value in row[1:-1]), row[-1]) for row in rows)
    write_atomically(folder.products / "days.csv", content.getvalue().encode())

    title = f"{formation.name}: reprocessing, {rows[0].date} to {rows[-1].date}"
    sources = ", ".join(name for name in SOURCE_NAMES if any(row.ephemeris_source == name for row in rows))
    note = f"Days of GPS time. GPS ephemeris: {sources}. Each arc has a report of its own under products/."
    poor = [f"{row.date}: range RMS {row.kbr_rms_mm:.1f} mm." for row in rows if (row.kbr_rms_mm or 0.0) > SCREENING_MM]
    body = (
        text("h1", title),
        text("p", note, "note"),
        verdict("Every arc was made.", problems + poor),
        section("daily", "By day", _in_brief(rows), *_charts(rows), table(_HEADING, map(_cells, rows))),
    )
    write_atomically(folder.report, document(title, body).encode())


def _cells(row: DayRow) -> tuple[str, ...]:
    shares = number(row.fixed_fraction, ".1f", 100.0), number(row.availability, ".1f", 100.0)
    return row.date, number(row.kbr_rms_mm), shares[0], number(row.phase_residual_mm), shares[1]


def _in_brief(rows: Sequence[DayRow]) -> str:
    words = f"Mean availability {np.mean([row.availability for row in rows]):.1%}."
    ranged_mm = [row.kbr_rms_mm for row in rows if row.kbr_rms_mm is not None]
    if within_mm := [value for value in ranged_mm if value <= SCREENING_MM]:
        words += f" {len(within_mm)} of {len(ranged_mm)} days with ranging are within {SCREENING_MM} mm"
        words += f", with a mean RMS of {np.mean(within_mm):.2f} mm."
    return words


def _charts(rows: Sequence[DayRow]) -> Iterator[str]:
    noons_ns = np.array([from_iso(f"{row.date}T12:00:00") for row in rows], np.int64)
    axis = TimeAxis(int(noons_ns[0]) - DAY_NS // 2, int(noons_ns[-1]) + DAY_NS // 2)
    range_mm, fixed, availability = np.array([(r.kbr_rms_mm, r.fixed_fraction, r.availability) for r in rows], float).T
    top_mm = min(1.2 * np.fmax.reduce(range_mm, initial=0.5), 2 * SCREENING_MM)
    for title, values, scale in (
        (_HEADING[1], range_mm, Scale(0.0, top_mm)),
        (_HEADING[2], 100.0 * fixed, Scale(-4, 104)),
        (_HEADING[4], 100.0 * availability, Scale(-4, 104)),
    ):
        dots = Line("", BLUE, noons_ns, values, dot_size=7 if len(rows) < 100 else 3)
        yield time_chart(axis, title, [dots], scale=scale, last=title == _HEADING[4])
