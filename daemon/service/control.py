"""Answers on the control socket."""

import time
from dataclasses import asdict

import zmq

from relnav.daemon.mission.burns import end_ns as burn_end_ns
from relnav.daemon.outputs.publications import baseline_fields, orbit_fields
from relnav.daemon.service.access import may_command
from relnav.daemon.service.server import Server
from relnav.daemon.state.feeds import ReceiverFeed
from relnav.models.time import DAY_NS, to_iso
from relnav.protocols.journal.database import StorageError
from relnav.protocols.wire import envelope, limits
from relnav.protocols.wire.envelope import Map
from relnav.protocols.wire.fields import TIME, FieldError, optional
from relnav.protocols.wire.limits import WireError

_BURNS_SHOWN_NS = 2 * DAY_NS  # after their end
_MOST_BURNS = 500


def answer(server: Server, frame: zmq.Frame) -> bytes:
    number = None
    try:
        request = envelope.unpack(frame.bytes, limits.MAX_CONTROL_BYTES)
        number = envelope.take_id(request)
        envelope.check_version(request)
        if request == {"type": "status"}:
            return envelope.pack({"id": number, "ok": True, **_status(server)})
        if request.pop("type", None) != "finalize" or request.keys() - {"start_ns", "end_ns"}:
            raise WireError("invalid", "the control socket takes status, and finalize with start_ns and end_ns")
        if not may_command(server.settings.daemon, frame):
            raise WireError("forbidden", "this key is not among the daemon's command_keys")
        _finalize(server, request)
        return envelope.pack({"id": number, "ok": True})
    except WireError as error:
        server.intake.rejected[error.reason] += 1
        return envelope.refusal(number, error)


def _finalize(server: Server, request: Map) -> None:
    try:
        start_ns, end_ns = (optional(TIME).decode(request.get(name)) for name in ("start_ns", "end_ns"))
    except FieldError as error:
        raise WireError("invalid", f"start_ns and end_ns {error}") from None
    if server.scheduler is None:
        raise WireError("invalid", "final products are turned off under [products] enabled")
    observed, solved = server.core.journal.span("observation"), server.core.files.store.span()
    if observed is None:
        raise WireError("invalid", "there are no epochs yet")
    first_ns, last_ns = max(observed[0], server.retention.kept_from_ns), max(observed[1], (solved or observed)[1])
    if max(first_ns, first_ns if start_ns is None else start_ns) > min(last_ns, last_ns if end_ns is None else end_ns):
        raise WireError("invalid", f"the span misses the journal's epochs, {to_iso(first_ns)} to {to_iso(last_ns)}")
    try:
        server.finalizing.ask((start_ns, end_ns))
    except StorageError as error:
        raise WireError("storage", str(error)) from None


def overview(server: Server) -> Map:
    """The part of the status that no other publication tells."""
    core, engine = server.core, server.core.engine
    time_ns, from_ns = engine.pairing.time_ns, engine.late_from_ns
    products = server.scheduler.status() if server.scheduler else None
    if products:
        products |= {"busy": products["busy"] or server.finalizing.busy, "missing": server.finalizing.missing}
    return {
        "time_ns": time_ns,
        "time": None if time_ns is None else to_iso(time_ns),
        "spacecraft": list(map(asdict, engine.members.spacecraft)),
        "ephemeris": engine.members.ephemeris,
        "coverage": server.coverage.fields(),
        "revision": {
            "state": "running" if core.reviser else "idle" if from_ns is None else "due",
            "from": None if from_ns is None else to_iso(from_ns),
            "count": core.revisions,
        },
        "burns": [
            asdict(burn) | {"start": to_iso(burn.start_ns)}
            for burn in server.intake.burns
            if burn_end_ns(burn) >= (time_ns or 0) - _BURNS_SHOWN_NS
        ][:_MOST_BURNS],
        "products": products,
        "prediction": latest.summary if (latest := server.forecasting.latest) else None,
        "prediction_failure": server.forecasting.failure,
        "predicted": server.forecasting.present(),
    }


def _status(server: Server) -> Map:
    engine, announcer = server.core.engine, server.core.announcer
    chief, solution = engine.formation.chief.name, announcer.solution
    verdicts = server.core.verdicts()
    return {
        "name": engine.formation.name,
        "ready": server.ready,
        **overview(server),
        "epochs": engine.figures.epochs,
        "orbit": solution and orbit_fields(chief, solution, announcer.latency_s),
        "baselines": {
            baseline.deputy: {
                **baseline_fields(chief, solution, baseline, verdicts[baseline.deputy]),
                "range_rms_m": ranging.rms_m if (ranging := engine.ranging.get(baseline.deputy)) else None,
                "fixed_fraction": engine.figures.tallies[baseline.deputy].fixed_fraction,
            }
            for baseline in solution.baselines
        }
        if solution
        else {},
        "feeds": {
            name: {
                "age_s": time.monotonic() - server.intake.heard_at[name],
                "silent": name in engine.silent,
                "queued": len(engine.pairing.receivers.get(name, ReceiverFeed()).tags_ns),
            }
            for name in engine.members.names
        },
        "waiting_for": engine.pairing.waiting_for(),
        "latency_s": announcer.latency_s,
        "storage_ok": server.core.storage_fault is None,
        "events": list(announcer.recent_events),
    }
