"""Makes one arc of an archive, with the daemon's own product code."""

from pathlib import Path
from typing import Any

from relnav.models.formation import formation_from
from relnav.products.arc.inputs import gather
from relnav.products.arc.making import make_product, navigated
from relnav.products.archive.sources import open_archive
from relnav.products.jobs import serve
from relnav.products.plan import Arc
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.settings import ProductSettings


def work(order: dict[str, Any]) -> dict[str, Any]:
    arc, catalogue = Arc(**order["arc"]), Catalogue(Path(order["products"]))
    if catalogue.next_version(arc.name) > order["version"]:
        return {}  # published by a cluster's worker that died before it could say so
    archive = open_archive(Path(order["mission"]), order["ephemeris"])
    inputs = gather(archive.founded, arc, *archive.read(arc))
    if order["only_if_changed"] and (product := catalogue.latest(arc.name)):
        is_same = product.inputs.get("records_sha256") == inputs.account["records_sha256"]
        if is_same and formation_from(product.formation) == inputs.formation:
            return {}
    live = navigated(inputs, archive.max_coast_s)
    make_product(catalogue, inputs, live, {}, ProductSettings(**order["settings"]), "reprocess")
    return {}


if __name__ == "__main__":
    serve(work)
