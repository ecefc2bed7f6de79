"""Puts a daemon together on its folder, and takes it apart again in the right order."""

import asyncio
import gc
import signal
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from relnav.daemon.core import Core
from relnav.daemon.mission.edits import difference, journal_mission
from relnav.daemon.outputs.announcer import Announcer
from relnav.daemon.outputs.files import SolutionFiles
from relnav.daemon.service.access import open_sockets
from relnav.daemon.service.control import answer, overview
from relnav.daemon.service.server import Server
from relnav.filters.realtime.navigator import Navigator
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation, other_mission
from relnav.models.records import Record
from relnav.products.warming import compile_kernels, load_live_kernels
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.writer import Journal
from relnav.protocols.mission import Mission
from relnav.protocols.mission.static import static_records
from relnav.protocols.wire.decisions import Configuration

_INPUTS_NOTE = "inputs_sha256"


def run(mission: Mission, formation: Formation, out: Path, private_ingest: str | None = None) -> None:
    """Serve until SIGTERM or SIGINT."""

    async def serve() -> None:
        with open_server(mission, formation, out, static_records(mission), private_ingest=private_ingest) as server:
            compile_kernels()
            load_live_kernels()
            Navigator.warm_up()
            gc.freeze()
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, server.stop)
            await server.serve()

    asyncio.run(serve())


@contextmanager
def open_server(
    mission: Mission,
    formation: Formation,
    out: Path,
    first_records: Iterable[Record] = (),
    inputs_digest: str | None = None,
    private_ingest: str | None = None,
) -> Iterator[Server]:
    """Needs a running event loop. With the digest of its input files, the server is that of `relnav process`."""
    settings, folder, finite = mission.settings, OutputFolder(out), inputs_digest is not None
    configuration = Configuration(
        formation,
        expects_clocks=bool(mission.clocks),
        expects_attitude=tuple(name for name, files in mission.files.items() if files.attitude),
        max_coast_s=settings.daemon.max_coast_s,
        validation_window_s=settings.validation.window_s,
        revision_reach_s=settings.daemon.revision_reach_s,
    )
    first_records = list(first_records)
    folder.refuse_to_overwrite(mission.inputs)
    with ExitStack() as stack:
        stack.enter_context(folder.claim())
        sockets = stack.enter_context(open_sockets(settings.daemon, mission.path.parent, private_ingest))
        journal = stack.enter_context(Journal(folder.journal))
        _check_same_mission(journal, folder, formation, inputs_digest)
        files = stack.enter_context(closing(SolutionFiles(folder, rotate=not finite)))
        earlier_entries = journal.sequence
        journal_mission(journal, configuration, first_records, files.stored_until_ns or 0)
        core = Core(folder, journal, files, Announcer(formation, sockets.publish), configuration, settings.daemon)
        core.earlier_entries = earlier_entries
        scheduler = None
        if settings.products.enabled:
            from relnav.daemon.scheduler import ProductScheduler

            scheduler = stack.enter_context(closing(ProductScheduler(out, formation, settings.products, finite)))
        server = Server(core, sockets, settings, scheduler, finite, answer, overview)
        if settings.daemon.metrics:
            from relnav.daemon.service.monitoring import Metrics
            from relnav.daemon.service.web import serve_http

            checks = (lambda: server.healthy, lambda: server.ready)
            stack.enter_context(serve_http(settings.daemon.metrics, Metrics(server).exposition, *checks))
        gc.freeze()  # a full collection of numba's objects would take as long as a hundred epochs
        yield server


def _check_same_mission(journal: Journal, folder: OutputFolder, formation: Formation, digest: str | None) -> None:
    earlier = journal.last_configuration()
    if earlier is None:
        if any(path.exists() for path in (folder.solutions, folder.products, folder.path / "realtime.csv")):
            raise RelnavError(f"{folder.path} holds results but not their journal: empty it or choose another --out")
        if digest is not None:
            journal.set_note(_INPUTS_NOTE, digest)
    elif earlier.formation != formation and (digest or other_mission(earlier.formation, formation)):
        cause = other_mission(earlier.formation, formation) or difference(earlier.formation, formation)
        raise RelnavError(f"{folder.path} was made for another mission ({cause}): choose another --out")
    elif digest is not None and journal.note(_INPUTS_NOTE) != digest:
        raise RelnavError(f"{folder.path} was made from other input files: remove it or choose another --out")
