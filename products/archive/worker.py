"""Makes one arc of an archive, with the daemon's own product code."""

from pathlib import Path
from typing import Any

from relnav.models.formation import formation_from
from relnav.products.arc.antennas import pack_lessons
from relnav.products.arc.inputs import ArcInputs, gather
from relnav.products.arc.making import draft_product, finish_fit, make_product, navigated, navigated_times_ns
from relnav.products.archive.handover import Handover
from relnav.products.archive.sources import open_archive
from relnav.products.jobs import serve
from relnav.products.plan import Arc, is_taught_by
from relnav.protocols.products.antennas import digest
from relnav.protocols.products.catalogue import Catalogue, Product
from relnav.protocols.settings import ProductSettings


def work(order: dict[str, Any]) -> dict[str, Any]:
    arc, catalogue = Arc(**order["arc"]), Catalogue(Path(order["products"]))
    if catalogue.next_version(arc.name) > order["version"]:
        return {}  # published by a cluster's worker that died before it could say so
    archive = open_archive(Path(order["mission"]), order["ephemeris"])
    settings, teachers = ProductSettings(**order["settings"]), [Arc(**each) for each in order["teachers"]]
    handover, draft = Handover(catalogue.path, archive, order["stamp"], settings), None
    product = catalogue.latest(arc.name) if order["only_if_changed"] else None
    with handover.claim(arc):
        inputs = gather(archive.founded, arc, *archive.read(arc))
        if product and _is_made_of(product, inputs):
            handover.renew(inputs)
        else:
            handover.collect(teachers, wait=False)  # those that nobody is making, before this fit fills the memory
            draft = draft_product(inputs, navigated_times_ns(inputs, archive.max_coast_s), settings)
            handover.keep(inputs, pack_lessons(draft.lessons))
    if product and draft is None and "lessons_from" not in product.inputs:
        return {}
    offered = handover.collect(teachers, wait=True)
    if draft is None:
        if product and is_taught_by(product, {name: digest(lessons) for name, lessons in offered.items()}):
            return {}
        draft = draft_product(inputs, navigated_times_ns(inputs, archive.max_coast_s), settings)
    fitted = finish_fit(draft, offered)
    del draft
    make_product(catalogue, inputs, fitted, navigated(inputs, archive.max_coast_s), {}, settings, "reprocess")
    return {}


def _is_made_of(product: Product, inputs: ArcInputs) -> bool:
    is_same = product.inputs.get("records_sha256") == inputs.account["records_sha256"]
    return is_same and formation_from(product.formation) == inputs.formation


if __name__ == "__main__":
    serve(work)
