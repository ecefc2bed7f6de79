"""The scheduler's worker with a made-up solution in place of the fit. A file `mishaps` lists what goes wrong next.

With a file `teaching`, each product claims lessons that change with its inputs.
"""

import os
import signal
import time

from relnav.models.errors import RelnavError
from relnav.products import worker
from relnav.products.jobs import serve
from relnav.products.live import LiveReader
from relnav.products.plan import ArcGrid, deciding_settings
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.products.catalogue import Catalogue
from support.products import made_up_solution, publish


def make(folder, arc, settings, reason):
    mishaps = folder.path / "mishaps"
    mishap, *rest = (mishaps.read_text().split() if mishaps.exists() else []) or ["none"]
    mishaps.write_text(" ".join(rest))
    if mishap == "hang":
        time.sleep(600)
    elif mishap == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    elif mishap == "refuse":
        raise RelnavError("too little data")
    elif mishap == "bug":
        raise ZeroDivisionError("oops")
    span = (arc.start_ns, arc.end_ns)
    with JournalReader(folder.path) as journal, LiveReader(folder.path) as live:
        solution = made_up_solution(journal.formation(), live.times_ns(*span))
        inputs = {"start_ns": span[0], "end_ns": span[1], "journal_sequence": journal.last_sequence(*span)}
    fields = {"reason": reason, "settings": deciding_settings(settings), "inputs": inputs | {"records": {}}}
    if (folder.path / "teaching").exists():
        grid = ArcGrid(settings)
        teachers = Catalogue(folder.products).teachers(map(grid.name, grid.teachers(grid.number(arc.name))))
        fields["inputs"]["lessons_from"] = {teacher.arc: teacher.lessons_sha256 for teacher in teachers}
        fields["lessons_sha256"] = str(inputs["journal_sequence"])
    product = publish(folder.products, arc.name, solution, **fields)
    return {"product": product.name, "reason": reason, "first_ns": product.first_ns, "last_ns": product.last_ns}


if __name__ == "__main__":
    worker._make = make
    serve(worker.work)
