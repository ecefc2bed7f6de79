"""The joined files at the top of the output folder and under daily/, and the `final` object of summary.json."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from relnav.models.constants import NS_PER_S
from relnav.models.formation import Formation
from relnav.models.time import DAY_NS, to_iso
from relnav.products.figures import summarise, totals
from relnav.products.joined.blending import Chain, Day, day_numbers
from relnav.products.plan import Span
from relnav.protocols.journal.folder import OutputFolder, replacing, write_atomically
from relnav.protocols.products.catalogue import FORMAT, Catalogue, Product
from relnav.protocols.products.tables import BURNS, DUMMY_BURNS, header, table_bodies
from relnav.protocols.wire.limits import MAX_TIME_NS

_LEDGER = "joined.json"
_LISTED = 31  # arcs and overlaps in summary.json, which must not grow with a daemon's age

Accounts = dict[str, dict[str, Any]]  # totals and overlaps, by date


def join_whole(folder: OutputFolder, formation: Formation, span: Span = (-MAX_TIME_NS, MAX_TIME_NS)) -> Accounts:
    """Write one table of each kind for a whole span."""
    in_force = Catalogue(folder.products).in_force()
    accounts: Accounts = {}

    def bodies() -> Iterator[Mapping[str, bytes]]:
        for day in Chain(folder.products, in_force, formation.names).days(*span):
            accounts[day.date] = _account(day)
            yield table_bodies(formation, day.solution, day.burns)

    _write_tables(folder.path, bodies())
    (folder.products / _LEDGER).unlink(missing_ok=True)
    _write_summary(
        folder, [each for each in in_force if each.first_ns <= span[1] and each.last_ns >= span[0]], accounts
    )
    return accounts


def join_by_day(folder: OutputFolder, formation: Formation) -> Span | None:
    """Write again only the days that new products touch. The tables at the top hold the days of the newest arc.

    Returns the span of those days, or None if nothing has changed. The ledger, which says what the files hold, is
    written last, so that work cut short is done again.
    """
    products = Catalogue(folder.products).in_force()
    joined, accounts = _read_ledger(folder.products / _LEDGER)
    spans = {product.name: [product.first_ns, product.last_ns] for product in products}
    changed = [(joined | spans)[name] for name in joined.keys() ^ spans.keys()]
    if not changed or not products:
        return None
    chain, recent = (
        Chain(folder.products, products, formation.names),
        day_numbers(products[-1].first_ns, products[-1].last_ns),
    )
    recent_bodies = []
    touched = {number for span in changed for number in day_numbers(*span)}
    for number in sorted({*recent, *touched}):
        for day in chain.days(number * DAY_NS, (number + 1) * DAY_NS - 1):
            accounts[day.date] = _account(day)
            bodies = table_bodies(formation, day.solution, day.burns)
            if number in touched:
                _write_tables(folder.daily / day.date, [bodies])
            if number in recent:
                recent_bodies.append(bodies)
    _write_tables(folder.path, recent_bodies)
    _write_summary(folder, products, accounts)
    ledger = {"format": FORMAT, "products": spans, "days": accounts}
    write_atomically(folder.products / _LEDGER, json.dumps(ledger).encode())
    return recent.start * DAY_NS, recent.stop * DAY_NS - 1


def _read_ledger(path: Path) -> tuple[dict[str, list[int]], Accounts]:
    try:
        ledger = json.loads(path.read_bytes())
        return (ledger["products"], ledger["days"]) if ledger["format"] == FORMAT else ({}, {})
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}, {}


def _account(day: Day) -> dict[str, Any]:
    times_ns = day.solution.times_ns
    return {
        "first": to_iso(int(times_ns[0])),
        "last": to_iso(int(times_ns[-1])),
        "step_s": float(np.median(np.diff(times_ns))) / NS_PER_S if len(times_ns) > 1 else 0.0,
        "totals": totals(day.solution, day.burns),
        "overlaps": day.overlaps,
    }


def _write_tables(folder: Path, days: Iterable[Mapping[str, bytes]]) -> None:
    """Each table takes the place of its predecessor only when it is whole."""
    folder.mkdir(parents=True, exist_ok=True)
    files: dict[str, IO[bytes]] = {}
    with ExitStack() as stack:
        for bodies in days:
            for name, body in bodies.items():
                if name not in files:
                    files[name] = stack.enter_context(replacing(folder / name))
                    files[name].write(header(name))
                files[name].write(body)
    if BURNS in files and DUMMY_BURNS not in files:
        (folder / DUMMY_BURNS).unlink(missing_ok=True)


def _write_summary(folder: OutputFolder, products: Sequence[Product], accounts: Accounts) -> None:
    days = [accounts[date] for date in sorted(accounts)]
    if not days:
        return
    recent = products[-_LISTED:]
    summary = summarise([day["totals"] for day in days]) | {
        "first": days[0]["first"],
        "last": days[-1]["last"],
        "products": [product.name for product in recent],
        "checks_of_last_product": products[-1].checks,
        "overlaps": [overlap for day in days for overlap in day["overlaps"]][-_LISTED:],
        "drag_changes": [each | {"product": product.name} for product in recent for each in product.drag_changes],
        "warnings": [f"{product.name}: {warning}" for product in recent for warning in product.warnings],
    }
    folder.update_summary("final", summary)
