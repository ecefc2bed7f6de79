"""The report of a run or of an arc: its order, and its tables."""

from collections.abc import Iterator
from importlib.metadata import version

from relnav.models.time import from_iso, to_iso
from relnav.products.figures import sources_in_words
from relnav.products.report.antennas import antennas_section
from relnav.products.report.axes import TimeAxis
from relnav.products.report.contents import Contents
from relnav.products.report.judgement import AGREEMENTS, concerns
from relnav.products.report.markup import NOTHING, document, number, section, table, text, triple, verdict
from relnav.products.report.outlook import outlook_sections, safety_concerns
from relnav.products.report.plots import Plots
from relnav.protocols.products.catalogue import Burn
from relnav.protocols.products.tables import against_plan, rtn_columns

_MOST_ROWS = 100  # of a list that may be of any length


def render(contents: Contents) -> str:
    return document(f"{contents.formation.name}: {contents.subject}", _body(contents))


def _body(contents: Contents) -> Iterator[str]:
    formation = contents.formation
    ends_ns = [int(end) for each in contents.solutions.values() for end in (*each.times_ns[:1], *each.times_ns[-1:])]
    axis = TimeAxis(min(ends_ns), max(ends_ns), _burn_marks(contents))
    sources = f"{sources_in_words(contents.realtime_figures)} in real time"
    sources += f"; {sources_in_words(contents.final_figures)} in the final fit" if contents.final else ""
    is_provisional = any(product.provisional for product in contents.products)
    yield text("h1", f"{formation.name}: {contents.subject}" + " (provisional)" * is_provisional)
    yield text(
        "p",
        f"{to_iso(axis.start_ns)[:19]} to {to_iso(axis.end_ns)[:19]}, GPS time. GPS ephemeris: {sources}. "
        f"Positions are of the centres of mass in the ITRF; R, T and N are radial, along-track and cross-track of "
        f"the chief, {formation.chief.name}. Dashed lines mark burns. {' '.join(contents.remarks)}",
        "note",
    )
    ranged = any(
        contents.figures(kind, name).get("kbr_rms_mm") for kind in contents.solutions for name in contents.subjects
    )
    all_well = "Every check is within its limit" + (", the measured range included." if ranged else ".")
    yield verdict(all_well, [*safety_concerns(contents.predictions), *concerns(contents)])
    yield _key_figures(contents)
    for name in contents.subjects:
        yield from Plots(contents, name, axis).sections()
        yield antennas_section(contents, name)
    yield from outlook_sections(contents, axis)
    yield from (part(contents) for part in (_burns, _drag_changes, _integers, _overlaps, _events, _products))
    yield text("p", f"Made by relnav {version('relnav')}.", "note")


def _burn_marks(contents: Contents) -> list[tuple[int, str]]:
    """The batch fit's burns, and the navigator's where there is no final product."""
    marks = [(from_iso(burn["start"]), burn["spacecraft"]) for burn in contents.burns if burn["origin"] != "dummy"]
    marks += [(from_iso(burn["start"]), burn["spacecraft"]) for burn in _live_burns(contents)]
    return [(time_ns, f"Burn of {name} at {to_iso(time_ns)}") for time_ns, name in marks]


def _live_burns(contents: Contents) -> list[Burn]:
    plans = {(plan.spacecraft, plan.start_ns): plan for plan in contents.plans}
    burns = []
    for event in (event for event in contents.events if event.kind == "burn_estimated"):
        start_ns = int(event.details["start_ns"])
        if not any(product.first_ns <= start_ns <= product.last_ns for product in contents.products):
            burn: Burn = {**event.details, "spacecraft": event.spacecraft, "start": to_iso(start_ns)}
            burn["origin"] = "real time"
            if plan := plans.get((event.spacecraft or "", start_ns)):
                burn |= {"duration_s": plan.duration_s} | against_plan(burn, plan)
            burns.append(burn)
    return burns


def _key_figures(contents: Contents) -> str:
    chief, rows = contents.formation.chief.name, []
    for name in dict.fromkeys([*contents.subjects, chief]):
        for kind in contents.solutions:
            figures = contents.figures(kind, name)
            rows.append(
                (
                    f"orbit of {chief}" if name == chief else f"baseline {name} − {chief}",
                    kind,
                    NOTHING if name == chief else number(figures.get("fixed_fraction"), ".1f", 100.0),
                    number(figures.get("phase_residual_mm")),
                    number(figures.get("kbr_rms_mm")),
                    number(_trusted_fraction(figures.get("epochs_by_verdict", {})), ".1f", 100.0),
                )
            )
    residuals = ("phase residuals, RMS [mm]", "range residuals, RMS [mm]")
    return table(("", "solution", "phases fixed [%]", *residuals, "epochs trusted [%]"), rows, "key")


def _trusted_fraction(epochs_by_verdict: dict[str, int]) -> float | None:
    return epochs_by_verdict.get("trusted", 0) / sum(epochs_by_verdict.values()) if epochs_by_verdict else None


def _burns(contents: Contents) -> str:
    rows = [
        (
            burn["spacecraft"],
            burn["start"][:21],
            burn["origin"],
            number(burn.get("duration_s"), ".1f"),
            triple(map(burn.get, rtn_columns("planned_dv")), ".3f", 1e3),
            triple(map(burn.get, rtn_columns("dv")), ".3f", 1e3),
            triple(map(burn.get, rtn_columns("sigma")), ".1f", 1e6),
            number(burn.get("delay_s"), "+.2f"),
            number(burn.get("performance"), ".1f", 100.0),
        )
        for burn in (*contents.burns, *_live_burns(contents))
        if burn["origin"] != "dummy"
    ]
    heading = ("of", "start", "origin", "lasts [s]", "planned Δv [mm/s]", "estimated Δv [mm/s]", "1σ [µm/s]")
    burns = table((*heading, "late by [s]", "of plan [%]"), rows, "dense")
    figures = ((craft.name, contents.figures("final", craft.name)) for craft in contents.formation.spacecraft)
    dummies = table(
        ("dummy burns of", "number", "RMS Δv [µm/s]"),
        (
            (name, str(each["dummy_maneuvers"]), triple(each["dummy_rms_rtn_um_s"], ".1f"))
            for name, each in figures
            if "dummy_maneuvers" in each
        ),
    )
    return section(
        "burns", "Burns against the plan", "Vectors are R / T / N of the spacecraft that burns.", burns, dummies
    )


def _drag_changes(contents: Contents) -> str:
    rows = []
    for event in (event for event in contents.events if event.kind == "drag_changed"):
        start, factor = to_iso(int(event.details["start_ns"])), event.details["factor"]
        rows.append(("real time", event.spacecraft or "", start[:16], "", f"{factor:.1f}", "no"))
    for product in contents.products:
        for each in product.drag_changes:
            span, told = (each["start"][:16], each["end"][:16]), "yes" if each["announced"] else "no"
            rows.append((product.name, each["spacecraft"], *span, f"{each['factor']:.1f}", told))
    note = "A lasting force, as when a spacecraft turns, and no burn. Times are good to about ten minutes."
    heading = ("found by", "of", "from", "to", "times the usual drag", "announced")
    return section("drag", "Changes of drag", f"{note} {_cut_note(rows)}", table(heading, rows[-_MOST_ROWS:]))


def _integers(contents: Contents) -> str:
    rows = [
        (
            deputy,
            *(each[key] for key in ("satellite", "start", "end")),
            triple((each["l1_cycles"], each["l2_cycles"]), "+g"),
        )
        for product in contents.products
        for deputy, figures in product.checks.items()
        for each in figures.get("integer_disagreements", ())
    ]
    heading = ("deputy", "satellite", "from", "to", "live less final, L1 / L2 [cycles]")
    shares = [
        (product.name, deputy, *(number(checks.get(name), ".2f", 100.0) for name in AGREEMENTS))
        for product in contents.products
        for deputy, checks in product.checks.items()
    ]
    agreement = table(("product", "deputy", *(f"{words} [%]" for words in AGREEMENTS.values())), shares[-_MOST_ROWS:])
    note = f"Passes in which live and final integers disagree: {len(rows)}. {_cut_note(rows)}"
    return section("integers", "Checks of the integers", note, agreement, table(heading, rows[-_MOST_ROWS:]))


def _overlaps(contents: Contents) -> str:
    chief = contents.formation.chief.name
    rows = [
        (overlap["time"][:19], f"orbit of {name}" if name == chief else f"{name} − {chief}", triple(rms_mm))
        for overlap in contents.final_figures.get("overlaps", ())
        for name, rms_mm in overlap["rms_rtn_mm"].items()
    ]
    note = "Each arc against the one before, over the span in which they are blended."
    return section("overlaps", "Overlap differences", note, table(("junction", "of", "RMS, R / T / N [mm]"), rows))


def _events(contents: Contents) -> str:
    rows = [(to_iso(e.time_ns)[:19], e.kind, e.spacecraft or "", e.message) for e in contents.events]
    listed = table(("time", "kind", "spacecraft", "what happened"), rows[-_MOST_ROWS:], "words")
    return section("events", "Events of the navigator", _cut_note(rows), listed)


def _products(contents: Contents) -> str:
    rows = [
        (
            product.name,
            f"{to_iso(product.first_ns)[:19]} to {to_iso(product.last_ns)[:19]}",
            product.reason,
            ", ".join(f"{count} {name}" for name, count in product.inputs["records"].items()),
        )
        for product in contents.products
    ]
    listed = table(("product", "span", "reason", "records"), rows[-_MOST_ROWS:], "words")
    return section("products", "Final products", _cut_note(rows), listed)


def _cut_note(rows: list) -> str:
    return f"The last {_MOST_ROWS} of {len(rows)}." if len(rows) > _MOST_ROWS else ""
