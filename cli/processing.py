"""`relnav process` and `relnav demo`: a sender and the ordinary daemon, joined by private sockets."""

import asyncio
import hashlib
import json
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relnav.cli.closing import Closing
from relnav.cli.view.prediction import safety_lines
from relnav.models.errors import RelnavError
from relnav.models.formation import EphemerisChoice
from relnav.protocols.formats.text import printable
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.mission import Mission
from relnav.protocols.settings import DaemonSettings
from relnav.replay.sender_process import Delivery, Sender, sender_process

if TYPE_CHECKING:
    from relnav.daemon.service.navigator_process import NavigatorProcess
    from relnav.daemon.service.server import Server

# Shows a run: is entered with the server and, on a terminal, the span of the data.
Display = Callable[["Server", tuple[int, int] | None], AbstractContextManager[None]]


def process(
    mission: Mission,
    out: Path,
    ephemeris: EphemerisChoice | None,
    products: dict[str, bool],
    display: Display,
    delivery: Delivery | None = None,
    *,
    ahead: bool = False,
) -> None:
    """`products` overrides keys of the mission's [products] table.

    With `ahead`, the navigator has a process of its own: the run is quicker, but each epoch's latency far longer.
    """
    folder = OutputFolder(out)
    folder.refuse_to_overwrite(mission.inputs)
    logging.basicConfig(format="relnav: %(message)s")
    logging.getLogger("relnav.events").setLevel(
        logging.ERROR
    )  # they are counted in the summary and listed in the report
    closing = Closing(out, mission.settings.prediction)
    with sender_process(mission, ephemeris, with_span=sys.stderr.isatty(), delivery=delivery) as sender:
        from relnav.daemon.service.navigator_process import navigator_process  # slow, and so while the sender reads
        from relnav.products.warming import warming

        private = _on_private_sockets(mission, sender, products)
        with warming(first=sender.span_ns):  # a mistake in the files shows before the compiling
            with navigator_process(sender.endpoint("navigator")) if ahead else nullcontext() as navigator:
                failures = asyncio.run(_serve(private, out, ephemeris, sender, navigator, closing, display))
            prediction = closing.finish()
    _print_results(folder, prediction)
    require_baseline(mission, json.loads(folder.summary.read_bytes())["realtime"])
    if failures:
        raise RelnavError(failures[-1])


def require_baseline(mission: Mission, live: dict[str, Any]) -> None:
    """A run fails if it solved no baseline, or no orbit of a lone spacecraft. `check` is asked for the cause."""
    statuses = [part["epochs_by_status"] for part in live["baselines"].values() or [live["chief"]]]
    if any(counts.get("fixed") or (counts.get("float") and not live["baselines"]) for counts in statuses):
        return
    from relnav.protocols.mission.inputs.checking import WRONG_TAGS, check_mission
    from relnav.protocols.mission.inputs.signs import REVERSED_PHASES

    causes = [f"{one.subject}: {one.text}" for one in check_mission(mission) if one.level == "problem"]
    if any(counts.get("float") for counts in statuses):
        causes = [cause for cause in causes if REVERSED_PHASES in cause or WRONG_TAGS in cause]
        if not causes:
            return
    result = f"baseline to {', '.join(live['baselines'])}" if live["baselines"] else "orbit"
    cause = causes[0] if causes else "too few satellites were usable, or for too short a time; see the report's events"
    raise RelnavError(f"the run gave no {result}: {cause}")


def _on_private_sockets(mission: Mission, sender: Sender, overrides: dict[str, bool]) -> Mission:
    settings = mission.settings
    private = {name: sender.endpoint(name) for name in ("ingest", "publish", "control")}
    kept = settings.daemon.model_dump(include={"max_coast_s", "checkpoint_epochs", "min_free_mb"})
    daemon = DaemonSettings.model_validate(private | kept | {"metrics": "", "max_messages_per_s": 10**9})
    products = settings.products.model_copy(update=overrides)
    return replace(mission, settings=settings.model_copy(update={"daemon": daemon, "products": products}))


async def _serve(
    mission: Mission,
    out: Path,
    ephemeris: EphemerisChoice | None,
    sender: Sender,
    navigator: "NavigatorProcess | None",
    closing: Closing,
    display: Display,
) -> list[str]:
    """Returns what went wrong with the final products."""
    from relnav.daemon.service.startup import open_server

    digest, span_ns, loop = _inputs_digest(mission), sender.span_ns(), asyncio.get_running_loop()
    errors: list[RelnavError] = []
    with open_server(mission, mission.formation(ephemeris), out, inputs_digest=digest) as server:
        if navigator:
            server.navigator, navigator.chores = (
                navigator,
                closing.preparations(lambda: server.intake.accepted["end"] > 0),
            )

        def hear_sender() -> None:
            loop.remove_reader(sender.pipe)
            try:
                sender.finish()
            except RelnavError as error:
                errors.append(error)
                server.stop()

        loop.add_reader(sender.pipe, hear_sender)
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, server.stop)
        sender.begin_after(server.core.journal.last_release_ns())
        with display(server, span_ns):
            await server.serve()
        if errors:
            raise errors[0]
        if not server.finished:
            raise RelnavError("stopped before the end: run the same command again to go on")
        if not server.core.engine.figures.epochs:
            raise RelnavError("no GPS orbit covers any observation of the chief: see `relnav check` for the spans")
        return server.scheduler.failures if server.scheduler else []


def _inputs_digest(mission: Mission) -> str:
    """Of the data, so that a folder may be moved, or its mission file's comments and service settings changed."""
    digest = hashlib.sha256((repr(mission.space_weather) + "".join(map(repr, mission.changes))).encode())
    for path in mission.inputs[1:]:
        with open(path, "rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


@contextmanager
def progress_bar(server: "Server", span_ns: tuple[int, int] | None) -> Iterator[None]:
    if span_ns is None:
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    async def follow() -> None:
        while True:
            time_ns = server.core.engine.pairing.time_ns
            if server.ended:
                progress.update(task, description="Making the final products", completed=0.999)
            elif time_ns is not None:
                done = (time_ns - span_ns[0]) / max(1, span_ns[1] - span_ns[0])
                progress.update(task, description="Navigating", completed=min(done, 0.999))
            await asyncio.sleep(0.2)

    columns = (SpinnerColumn(), *Progress.get_default_columns())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        task = progress.add_task("Starting", total=1.0)
        follower = asyncio.create_task(follow())
        try:
            yield
        finally:
            follower.cancel()


def _print_results(folder: OutputFolder, prediction: dict[str, Any] | None) -> None:
    summary = json.loads(folder.summary.read_bytes())
    live = summary["realtime"]
    sources = ", ".join(
        f"{count} {source}" for source, count in live["epochs_by_ephemeris_source"].items() if source != "none"
    )
    print(f"{live['epochs']} epochs; GPS ephemeris: {sources or 'none usable'}")
    for title, key in (("real time", "realtime"), ("final", "final")):
        figures = summary[key]
        parts = [
            text.format(figures[name])
            for name, text in (
                ("fixed_fraction", "{:.1%} fixed"),
                ("phase_residual_mm", "phase residuals {:.2f} mm"),
                ("kbr_rms_mm", "range RMS {:.2f} mm"),
            )
            if figures.get(name) is not None and (name != "fixed_fraction" or live["baselines"])
        ]
        if parts:
            print(f"{title}: {', '.join(parts)}")
    if live["events"]:
        print("events: " + ", ".join(f"{kind} {count}" for kind, count in sorted(live["events"].items())))
    for line in safety_lines(prediction) if prediction and prediction["pairs"] else ():
        print(printable(line))
    print(f"Results are in {folder.path}; start with {folder.report}")
