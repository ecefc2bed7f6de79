"""Answers on the control socket."""

import time

import zmq

from relnav.daemon.outputs.publications import baseline_fields, orbit_fields
from relnav.daemon.service.access import may_command
from relnav.daemon.service.server import Server
from relnav.models.time import to_iso
from relnav.protocols.wire import envelope, limits
from relnav.protocols.wire.envelope import Map
from relnav.protocols.wire.fields import TIME, FieldError, optional
from relnav.protocols.wire.limits import WireError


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
    span = server.core.files.store.span()
    if span is None:
        raise WireError("invalid", "there are no epochs yet")
    first_ns, last_ns = max(span[0], server.retention.kept_from_ns), span[1]
    if max(first_ns, first_ns if start_ns is None else start_ns) > min(last_ns, last_ns if end_ns is None else end_ns):
        raise WireError("invalid", f"the span misses the journal's epochs, {to_iso(first_ns)} to {to_iso(last_ns)}")
    server.request_products(start_ns, end_ns)


def _status(server: Server) -> Map:
    engine, announcer = server.core.engine, server.core.announcer
    chief, solution, time_ns = engine.formation.chief.name, announcer.solution, engine.pairing.time_ns
    verdicts = server.core.verdicts()
    return {
        "name": engine.formation.name,
        "ready": server.ready,
        "time_ns": time_ns,
        "time": None if time_ns is None else to_iso(time_ns),
        "epochs": engine.figures.epochs,
        "orbit": solution and orbit_fields(chief, solution, announcer.latency_s),
        "baselines": {
            baseline.deputy: {
                **baseline_fields(chief, solution.time_ns, baseline, verdicts[baseline.deputy]),
                "range_rms_m": engine.ranging[baseline.deputy].rms_m,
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
                "queued": len(receiver.tags_ns),
            }
            for name, receiver in engine.pairing.receivers.items()
        },
        "waiting_for": engine.pairing.waiting_for(),
        "latency_s": announcer.latency_s,
        "storage_ok": server.core.storage_fault is None,
        "events": list(announcer.recent_events),
        "products": server.scheduler.status() if server.scheduler else None,
    }
