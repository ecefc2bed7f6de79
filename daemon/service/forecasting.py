"""Has a worker predict whenever something has changed, and tells the outside. No epoch waits for any of it.

Nothing here is journalled: a prediction changes no solution, and a restart makes a new one.
"""

import time
from collections.abc import Iterator

import numpy as np

from relnav.daemon.core import Core
from relnav.filters.solution import Event
from relnav.models.constants import NS_PER_S
from relnav.models.time import DAY_NS, to_iso, utc_to_gps_ns
from relnav.products.jobs import Job, JobError
from relnav.protocols.products.predictions import PredictionArchive, StoredPrediction
from relnav.protocols.products.solution import in_rtn
from relnav.protocols.settings import PredictionSettings
from relnav.protocols.wire.envelope import Map

WORKER_MODULE = "relnav.products.prediction.worker"
QUIET_S = 45.0  # with no epoch for so long, a dump has ended
REST_S, RETRY_S = 5.0, 60.0
PRESENT_EVERY_S = 10.0
_AFTER_BURN_NS = 600 * NS_PER_S  # by then the positions show what a burn did
_REPLAYED_NS = 30 * DAY_NS  # data so far from the wall clock are a recording
_UNIX_TO_GPS_NS = 3657 * DAY_NS
_TIMEOUT_S, _NICENESS = 600.0, 10


class Forecasting:
    def __init__(self, core: Core, settings: PredictionSettings) -> None:
        self._core, self._settings = core, settings
        self._archive = PredictionArchive(core.folder.predictions)
        self.latest = self._archive.latest() if settings.enabled else None
        self.failure: str | None = None
        self._job: Job | None = None
        self._asked_for: object = None
        self._asked_at_ns = self._after_burn_ns = self._burns_seen = 0
        self._not_before = self._present_at = 0.0
        self._broken: set[tuple[str, str]] = set()

    def poll(self) -> list[Event]:
        """Never waits for the worker, and never raises on its account."""
        time_ns = self._core.files.stored_until_ns
        if not self._settings.enabled or time_ns is None:
            return []
        events: list[Event] = []
        try:
            if self._job and (answer := self._job.poll()) is not None:
                self._job, self.failure, self._not_before = None, None, time.monotonic() + REST_S
                events += self._announce(time_ns) if answer["made"] else ()
            if self._job is None and time.monotonic() >= self._not_before:
                self._start_if_due(time_ns)
        except JobError as error:
            if self.failure is None:
                events.append(Event(time_ns, "prediction_failed", f"The prediction failed: {error}"))
            self._job, self._asked_for, self.failure, self._not_before = (
                None,
                None,
                str(error),
                time.monotonic() + RETRY_S,
            )
        if time.monotonic() >= self._present_at:
            self._present_at = time.monotonic() + PRESENT_EVERY_S
            for name, fields in self.present().items():
                self._core.announcer.announce_fields("predicted", name, fields)
        return events

    def present(self) -> dict[str, Map]:
        """By spacecraft, while no epochs come: the chief's orbit and each baseline as predicted for this moment."""
        latest, solution = self.latest, self._core.announcer.solution
        if latest is None or solution is None or self._core.announcer.age_s < QUIET_S:
            return {}
        now_ns = utc_to_gps_ns(time.time_ns() - _UNIX_TO_GPS_NS)
        if abs(now_ns - solution.time_ns) > _REPLAYED_NS:
            now_ns = solution.time_ns + round((time.monotonic() - self._core.announcer.solved_at) * NS_PER_S)
        return predicted_at(latest, now_ns - now_ns % 1_000_000)

    def close(self) -> None:
        if self._job:
            self._job.close()

    def _start_if_due(self, time_ns: int) -> None:
        core, counts = self._core, self._core.announcer.event_counts
        if (
            burns_seen := counts["burn_estimated"] + counts["unannounced_burn"] + counts["drag_changed"]
        ) != self._burns_seen:
            self._burns_seen, self._after_burn_ns = burns_seen, time_ns + _AFTER_BURN_NS
        circumstances = (
            time_ns // round(self._settings.interval_s * NS_PER_S),
            (burns_seen, time_ns >= self._after_burn_ns, tuple(core.engine.environment.maneuvers)),
            (core.revisions, counts["product_ready"], counts["solution_disowned"], core.engine.members),
            counts["mission_changed"],
        )
        has_dump_ended = time_ns > self._asked_at_ns and core.announcer.age_s >= QUIET_S
        if (circumstances != self._asked_for or has_dump_ended) and core.storage_fault is None:
            self._asked_for, self._asked_at_ns = circumstances, time_ns
            order = {"folder": str(core.folder.path), "settings": self._settings.model_dump()}
            self._job = Job(WORKER_MODULE, order, _TIMEOUT_S, self._archive.path / "worker.log", _NICENESS)

    def _announce(self, time_ns: int) -> Iterator[Event]:
        self.latest = self._archive.latest()
        if self.latest is None:
            return
        summary = self.latest.summary
        self._core.announcer.announce_fields("prediction", next(iter(self.latest.states_itrf)), dict(summary))
        for pair in summary["pairs"]:
            names, closest = (pair["first"], pair["second"]), pair["closest"]
            if pair["safe"] == (names in self._broken):
                self._broken ^= {names}
                kind, how = ("keep_out_restored", "outside") if pair["safe"] else ("keep_out_broken", "within")
                message = (
                    f"{names[0]} and {names[1]} may come as close as {closest['margin_m']:.1f} m at "
                    f"{closest['margin_time'][:19]}, {how} the keep-out distance of {summary['keep_out_m']:g} m."
                )
                details = {key: closest[key] for key in ("distance_m", "margin_m", "margin_time_ns")}
                yield Event(time_ns, kind, message, names[1], details | {"other": names[0]})


def predicted_at(prediction: StoredPrediction, time_ns: int) -> dict[str, Map]:
    """Nothing, outside the prediction's span."""
    if not prediction.summary["time_ns"] <= time_ns <= prediction.times_ns[-1]:
        return {}
    found = {name: prediction.at(name, np.array([time_ns])) for name in prediction.states_itrf}
    chief, from_ns = next(iter(found)), prediction.summary["time_ns"]
    return {
        name: {
            "time_ns": time_ns,
            "time": to_iso(time_ns),
            "predicted": True,
            "age_s": (time_ns - from_ns) / NS_PER_S,
            "spacecraft": name,
            "chief": chief,
            "position_itrf_m": state[0, :3].tolist(),
            "velocity_itrf_m_s": state[0, 3:].tolist(),
            "position_rtn_m": None if name == chief else in_rtn(found[chief][0], state[:, :3])[0].tolist(),
            "sigma_rtn_m": sigma_m[0].tolist(),
        }
        for name, (state, sigma_m) in found.items()
        if np.isfinite(state).all()
    }
