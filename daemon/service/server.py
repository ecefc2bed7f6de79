"""The daemon's loops. One task reads feeds and solves epochs, strictly in turn; another answers the control socket."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import zmq

from relnav.daemon.core import Core
from relnav.daemon.intake import Intake, Journalled
from relnav.daemon.service.access import Sockets
from relnav.daemon.service.coverage import Coverage
from relnav.daemon.service.finalizing import Finalizing
from relnav.daemon.service.forecasting import Forecasting
from relnav.daemon.service.inbox import Inbox, receive
from relnav.daemon.service.navigator_process import NavigatorProcess
from relnav.daemon.service.retention import Retention
from relnav.daemon.service.supervision import notify
from relnav.filters.solution import Event
from relnav.models.constants import NS_PER_S
from relnav.models.time import DAY_NS, to_iso
from relnav.protocols.journal.database import StorageError
from relnav.protocols.journal.writer import make_entry
from relnav.protocols.settings import Settings
from relnav.protocols.wire import limits
from relnav.protocols.wire.decisions import Release, Revision
from relnav.protocols.wire.envelope import Map, refusal
from relnav.protocols.wire.messages import Message
from relnav.protocols.wire.sockets import is_readable

if TYPE_CHECKING:
    from relnav.daemon.scheduler import ProductScheduler

_HOUSEKEEPING_S = 0.2
_OVERVIEW_EVERY_S = 2.0
_LONGEST_SETTLING_S = 30.0  # late data that keep coming are revised this often
_QUEUED_TOO_LONG_S = 15.0  # beyond the time between two epochs
_HEALTHY_WITHIN_S = 30.0
_FEED_MESSAGES_AT_A_TIME = 100
_ORIENTATION_NOTICE_NS = 14 * DAY_NS

log = logging.getLogger(__name__)


class Server:
    def __init__(
        self,
        core: Core,
        sockets: Sockets,
        settings: Settings,
        scheduler: "ProductScheduler | None",
        finite: bool,
        answer: Callable[["Server", zmq.Frame], bytes],
        overview: Callable[["Server"], Map],
    ) -> None:
        """A `finite` server has one sender that makes all releases, and stops after that sender's `End`."""
        self.core, self.settings, self.scheduler = core, settings, scheduler
        self.intake = Intake(core, settings.daemon.max_messages_per_s)
        self.retention = Retention(core, settings.retention, settings.products)
        self.coverage, self.finalizing = Coverage(core), Finalizing(core)
        self.forecasting = Forecasting(core, settings.prediction)
        self.ended = False
        self.navigator: NavigatorProcess | None = None  # a finite server may be given one, before it serves
        self._sockets, self._finite, self._answer, self._overview = sockets, finite, answer, overview
        self._serving = self._stopping = False
        self._alive_at = self._started_at = time.monotonic()
        self._housekeeping_at = self._overview_at = 0.0
        self._late_since: float | None = None
        self._stuck: set[str] = set()
        self._checked_day: int | None = None
        if scheduler:
            core.on_event = scheduler.notice_event

    @property
    def ready(self) -> bool:
        return self._serving and not self._stopping and self.core.storage_fault is None

    @property
    def healthy(self) -> bool:
        return not self._serving or time.monotonic() - self._alive_at < _HEALTHY_WITHIN_S

    @property
    def finished(self) -> bool:
        return self._finite and self.ended and not (self.scheduler and self.scheduler.busy)

    def stop(self) -> None:
        """Finish what has been acknowledged, and return from `serve`. Waiting epochs wait on after a restart."""
        self._stopping = True

    def request_products(self, start_ns: int | None = None, end_ns: int | None = None) -> None:
        if self.scheduler and self.core.files.stored_until_ns is not None:
            self.scheduler.request(start_ns, end_ns)

    async def serve(self) -> None:
        control = asyncio.create_task(self._answer_control())
        try:
            await self._work(self.core.recover())
            self.core.check_storage()
            self._serving, self._started_at = True, time.monotonic()
            notify("READY=1")
            log.info("Ready.", extra={"context": {"epochs": self.core.engine.figures.epochs}})
            with Inbox([self._sockets.ingest, *self._sockets.feeds]) as inbox:
                await self._follow_feeds(inbox, control)
            notify("STOPPING=1")
            self.core.checkpoint()
            self._fail_without_storage()
        finally:
            self.forecasting.close()
            control.cancel()
            await asyncio.gather(control, return_exceptions=True)

    async def _follow_feeds(self, inbox: Inbox, control: asyncio.Task[None]) -> None:
        while not self._stopping and not self.finished:
            self._fail_without_storage()
            if control.done():
                control.result()
            if self.finalizing.new and self.scheduler:
                await self._begin_finalizing()
            wake_at = min(await self._release_if_overdue(inbox), await self._revise(inbox), self._housekeeping_at)
            is_revising = self.core.reviser is not None and not self.core.reviser.caught_up
            for socket in await inbox.wait(0.0 if is_revising else max(0.001, wake_at - time.monotonic())):
                await (self._read_request() if socket is self._sockets.ingest else self._read_feed(socket))
            if time.monotonic() >= self._housekeeping_at:
                self._keep_house()
            await self._catch_up()

    def _fail_without_storage(self) -> None:
        if self._finite and self.core.storage_fault:
            raise StorageError(f"{self.core.storage_fault}; make room and run the same command again")

    async def _read_request(self) -> None:
        route, frame = receive(self._sockets.ingest, limits.MAX_REQUEST_BYTES)
        arrived_at = time.monotonic()
        reply, journalled = (self._refuse_frames(), []) if frame is None else self.intake.request(frame.bytes)
        self._sockets.ingest.send_multipart([*_reply_route(route), reply])
        await self._accept(journalled, arrived_at)

    async def _read_feed(self, socket: zmq.Socket) -> None:
        for _ in range(_FEED_MESSAGES_AT_A_TIME):
            if not is_readable(socket):
                break
            frame, arrived_at = receive(socket, limits.MAX_REQUEST_BYTES)[1], time.monotonic()
            if frame is None:
                self._refuse_frames()
            else:
                await self._apply(self.intake.request(frame.bytes, self._sockets.feeds[socket].endpoint)[1], arrived_at)

    def _refuse_frames(self) -> bytes:
        self.intake.rejected["too_large"] += 1
        rule = f"a request may have {limits.MAX_FRAMES} frames, and the limit of its size holds for them together"
        return refusal(None, limits.WireError("too_large", rule))

    async def _accept(self, journalled: Journalled, arrived_at: float | None) -> None:
        if self.navigator:
            self.navigator.add(self.core, journalled, arrived_at)
        else:
            await self._apply(journalled, arrived_at)

    async def _catch_up(self, wholly: bool = False) -> None:
        """With a navigator that works ahead. All that has been acknowledged is applied before the server stops."""
        while self.navigator and self.navigator.is_due(wholly or self._stopping or bool(self.core.storage_fault)):
            await self._apply(*await self.navigator.take(self.core))

    async def _apply(self, journalled: Journalled, arrived_at: float | None) -> None:
        for _, entry in journalled:
            if entry.type == "observation":
                self.coverage.add(entry.subject, entry.time_ns)
            if self.scheduler and entry.time_ns >= self.retention.kept_from_ns:
                self.scheduler.notice(entry.message)
        await self._work(self.core.apply(((sequence, entry.message) for sequence, entry in journalled), arrived_at))
        if any(entry.type == "end" for _, entry in journalled):
            self.ended = True
            self.core.checkpoint()
            self.request_products()
            self._keep_house()

    async def _work(self, slices: Iterator[None]) -> None:
        for _ in slices:
            self._show_life()
            await asyncio.sleep(0)

    async def _release_if_overdue(self, inbox: Inbox) -> float:
        """Returns the moment at which to look again. The decision is journalled, so a replay makes the same one."""
        wait = None if self._finite or self.intake.patient or self.intake.verbatim else self.core.engine.pairing.wait()
        if wait is None:
            return math.inf
        wait_s, now = self.settings.daemon.wait_s, time.monotonic()
        release_at = wait.ends_at(wait_s, self._started_at, self.core.announcer.solved_at)
        # What is missing may lie unread in the socket, if the daemon has been busy; that is no fault of the feed.
        if now < release_at or (now < release_at + wait_s and inbox.readable()):
            return release_at
        return now if await self._decide(Release(wait.release_ns, give_up=True)) else math.inf

    async def _revise(self, inbox: Inbox) -> float:
        """Begin a revision once late data have stopped coming, or go on with it. Returns when to look again."""
        core, now = self.core, time.monotonic()
        if core.reviser is not None:
            # A request that comes now ends the slice. One that waits already does not, or a flood would starve it.
            core.revise(bool if inbox.readable() else inbox.readable)
            if core.reviser.caught_up and not self.intake.verbatim and await self._decide(Revision("adopt")):
                self._keep_house(just_revised=True)
            return math.inf
        if core.engine.late_from_ns is None or self._finite or self.intake.verbatim:
            self._late_since = None
            return math.inf
        self._late_since = self._late_since or now
        latest_at = self._late_since + _LONGEST_SETTLING_S
        begin_at = min(core.engine.late_at + self.settings.daemon.revision_settle_s, latest_at)
        if now < begin_at or (now < begin_at + _HOUSEKEEPING_S and inbox.readable()):
            return begin_at
        self._late_since = None
        await self._decide(Revision("begin"))
        return math.inf

    async def _begin_finalizing(self) -> None:
        """Nothing is waited for any longer. Only a jump that may be a fault is still not taken."""
        self.intake.verbatim = False
        while (wait := self.core.engine.pairing.wait()) and not wait.lone_jump_s:
            if not await self._decide(Release(wait.release_ns, give_up=True)):
                return
        self.core.write_summary()
        for request in self.finalizing.begin():
            self.request_products(*request)

    async def _decide(self, decision: Message) -> bool:
        """Journal and apply it, unless the disk fails."""
        try:
            await self._accept(self.core.append([make_entry(decision)]), None)
            await self._catch_up(wholly=True)
        except StorageError:
            return False
        return True

    def _keep_house(self, just_revised: bool = False) -> None:
        self._housekeeping_at = time.monotonic() + _HOUSEKEEPING_S
        self._show_life()
        self.core.check_storage()
        time_ns = self.core.files.stored_until_ns
        if time_ns is not None and time_ns // DAY_NS != self._checked_day:
            self._checked_day = time_ns // DAY_NS
            self._warn_if_orientation_ends(time_ns)
        self.core.announcer.announce([*self._stuck_events(), *self._tend_products(time_ns, just_revised)])
        for subscription in self._sockets.feeds.values():
            self.core.announcer.announce([*subscription.tend(time_ns or 0)])
        if not self._finite:  # `relnav process` predicts once it has ended
            self.core.announcer.announce([*self.forecasting.poll()])
        if time.monotonic() >= self._overview_at:
            self._overview_at = time.monotonic() + _OVERVIEW_EVERY_S
            self.coverage.forget_old()
            self.core.announcer.announce_overview(self.core.engine.founded.chief.name, lambda: self._overview(self))

    def _tend_products(self, time_ns: int | None, just_revised: bool) -> list[Event]:
        if self.scheduler is None:
            return []
        is_late = not self._finite and self.core.engine.late_from_ns is not None
        events = [] if time_ns is None else self.scheduler.poll(time_ns, hold=is_late and not just_revised)
        if events:  # the report that follows a product takes its live figures from the summary
            self.core.write_summary()
        try:
            if not self.scheduler.busy:
                events += self.finalizing.end(self.scheduler.failures)
            if not self._finite and not is_late:
                self.retention.step(self.scheduler.covered_until_ns)
                self.core.engine.fixed_until_ns = max(self.core.engine.fixed_until_ns, self.retention.kept_from_ns)
        except StorageError as error:
            log.debug("Housekeeping is put off: %s", error)
        return events

    def _stuck_events(self) -> Iterator[Event]:
        """Once for each spell in which a receiver's observations stay in their queue."""
        pairing = self.core.engine.pairing
        before = time.monotonic() - _QUEUED_TOO_LONG_S - pairing.step_ns / NS_PER_S
        for name, receiver in pairing.receivers.items():
            tags_ns = receiver.tags_ns
            if (
                not tags_ns
                or self._started_at > before
                or min(map(receiver.arrived_at, (tags_ns[0], tags_ns[-1]))) > before
            ):
                self._stuck.discard(name)
            elif name not in self._stuck:
                self._stuck.add(name)
                is_lone_jump = (wait := pairing.wait()) and wait.lone_jump_s
                awaited = "" if is_lone_jump else ", ".join(pairing.waiting_for())
                awaited = awaited or "more data to confirm a jump in time"
                span = f"{to_iso(tags_ns[0])} to {to_iso(tags_ns[-1])}"
                message = f"{len(tags_ns)} epochs of {name}, {span}, stay queued. They wait for {awaited}."
                details = {"epochs": len(tags_ns), "first_ns": tags_ns[0], "last_ns": tags_ns[-1]}
                yield Event(pairing.time_ns or 0, "data_queued", message, name, details)

    def _warn_if_orientation_ends(self, time_ns: int) -> None:
        end_ns = self.core.engine.environment.frame.valid_until_ns
        if end_ns - time_ns < _ORIENTATION_NOTICE_NS:
            remedy = "update astropy-iers-data, or give a newer file as earth_orientation"
            log.warning(
                "The Earth orientation ends on %s, and its last values are then held: %s", to_iso(end_ns)[:10], remedy
            )

    def _show_life(self) -> None:
        """Called from the loop that solves epochs and from nowhere else, so the watchdog sees that loop hang."""
        self._alive_at = time.monotonic()
        notify("WATCHDOG=1" if self._serving else "EXTEND_TIMEOUT_USEC=60000000")

    async def _answer_control(self) -> None:
        with Inbox([self._sockets.control]) as inbox:
            while True:
                for socket in await inbox.wait(_HEALTHY_WITHIN_S):
                    route, frame = receive(socket, limits.MAX_CONTROL_BYTES)
                    reply = self._refuse_frames() if frame is None else self._answer(self, frame)
                    socket.send_multipart([*_reply_route(route), reply])


def _reply_route(route: list[bytes]) -> list[bytes]:
    """The sender's identity and, if it is a REQ socket, its envelope, which ends with an empty frame."""
    return route[: route.index(b"") + 1] if b"" in route[:3] else route[:1]
