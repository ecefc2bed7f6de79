"""A bounded, seeded fuzz run of everything between a sender's bytes and the journal, on a daemon that is navigating.

A finding is an exception, a request that takes over a second, or a refused request that changed the journal or the
state. What is accepted is applied, so a value that passes the checks and then hangs or ends the engine is found too.
The control socket of a real daemon then gets a fifth as many.
"""

import logging
import math
import random
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import msgpack
import zmq
from daemon_rig import Rig, scratch, show

from relnav.daemon.core import Core
from relnav.daemon.intake import Intake
from relnav.daemon.outputs.announcer import Announcer
from relnav.daemon.outputs.files import SolutionFiles
from relnav.filters.realtime.navigator import Navigator
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.writer import Journal, make_entry
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.settings import DaemonSettings
from relnav.protocols.wire.decisions import Configuration
from relnav.protocols.wire.limits import REASONS
from relnav.protocols.wire.messages import decode, encode
from relnav.protocols.wire.sockets import connect
from relnav.replay.simulator import preset, simulate

ODD_VALUES = (
    *(None, True, 0, -1, 2**63 - 1, -(2**63), 2**64 - 1, 0.0, 5e-324, 9e9, 1e308, math.nan, math.inf, -math.inf),
    *("", "G00", "../x", "\0", "x" * 200, b"\xff", [], [[]], [None], {}, {"type": "end"}, msgpack.Timestamp(1)),
)


def measure(requests: int = 100_000) -> dict[str, float]:
    generator = random.Random(1)
    accepted = findings = 0
    slowest_s = 0.0
    logging.getLogger("relnav.events").setLevel(logging.ERROR)
    Navigator.warm_up()
    with scratch() as path, zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        mission = load_mission(simulate(path / "input", preset("grace", hours=3)))
        folder, formation = OutputFolder(path), mission.formation()
        configuration = Configuration(formation, True, (), 600.0, 6000.0)
        with Journal(folder.journal) as journal, closing(SolutionFiles(folder, rotate=True)) as files:
            journal.append([make_entry(configuration)])
            core = Core(folder, journal, files, Announcer(formation, publisher), configuration, DaemonSettings())
            list(core.recover())
            intake = Intake(core, max_messages_per_s=10**9)
            sound = [{"version": 1, **encode(record)} for record in mission_records(mission)]
            latest = {"release": {"version": 1, "type": "release", "time_ns": 0}}
            sent = 0
            for index in range(requests):
                # A spoilt message goes ahead of its sound twin, so that what is accepted of it reaches the filters.
                upcoming = index * len(sound) // requests
                for fields in sound[sent:upcoming]:
                    _send(intake, core, msgpack.packb(fields))
                sent, latest[sound[upcoming]["type"]] = upcoming, sound[upcoming]
                latest |= _later_spellings(sound[upcoming])
                if sound[upcoming]["type"] == "observation":
                    latest |= _rare_messages(formation.names[1], sound[upcoming]["time_ns"])
                frame = _spoilt(generator, generator.choice([sound[upcoming]] * len(latest) + list(latest.values())))
                before, started = _state(core, index), time.process_time()
                try:
                    reply = _send(intake, core, frame)
                    took_s = time.process_time() - started
                    accepted += reply["ok"]
                    slowest_s = max(slowest_s, took_s)
                    if took_s > 1 or not (reply["ok"] or reply.get("accepted") or _state(core, index) == before):
                        raise AssertionError(f"took {took_s:.1f} s, or changed the state")
                except Exception:
                    findings += 1
                    logging.exception("Request %d: %s", index, frame[:300].hex())
        (path / "control").mkdir()
        findings += _control_findings(generator, mission.path, path / "control", requests // 5)
    return {
        "requests": requests,
        "control_requests": requests // 5,
        "accepted": accepted,
        "mended": intake.screening.damaged,
        "findings": findings,
        "slowest_request_ms": 1e3 * slowest_s,
        "epochs": core.engine.figures.epochs,
        "navigator_failures": core.announcer.event_counts["navigator_failed"],
    }


def _rare_messages(deputy: str, time_ns: int) -> dict[str, dict]:
    """Those that the simulated mission's files do not give."""
    burn = {"spacecraft": deputy, "start_ns": time_ns + 10**12, "duration_s": 5.0, "delta_v_rtn_m_s": [0, 1e-3, 0]}
    flat = {"angle_step_deg": 90.0, "variation_m": [[[0.0, 0.0]]] * 2}
    messages: dict[str, dict] = {
        "spacecraft": {"spacecraft": deputy, "time_ns": time_ns + 10**11, "mass_kg": 480.0, "area_m2": 1.0},
        "ephemeris": {"time_ns": time_ns + 10**11, "ephemeris": "precise"},
        "maneuver_list": {"list": "plan", "maneuvers": [burn]},
        "revision": {"step": "begin"},
        "maneuver": burn,
        # Far ahead, or else every epoch would wait for the next attitude.
        "attitude": {"spacecraft": deputy, "time_ns": 2 * time_ns, "quaternion": [1.0, 0.0, 0.0, 0.0], "frame": "itrf"},
        "receiver_antenna": {"spacecraft": deputy, "pattern": flat, "later": [{"from_ns": time_ns, "pattern": flat}]},
    }
    rare = {name: {"version": 1, "type": name, **fields} for name, fields in messages.items()}
    heading = {"version": 1, "type": "correction", "time_ns": time_ns, "epoch_ns": time_ns, "interval_s": 10.0}
    heading |= {"provider": 1, "issue": 3, "satellites": ["G07"]}
    rare["orbit correction"] = heading | {"kind": "orbit", "values": [[0.01] * 6], "issues_of_data": [7]}
    rare["clock correction"] = heading | {"kind": "clock", "values": [[0.1, 0.0, 0.0]]}
    rare["code bias"] = heading | {"kind": "code_bias", "values": [[0.5]], "signals": ["1C"]}
    rare["accuracy"] = heading | {"kind": "accuracy", "values": [[0.1]]}
    rare["high-rate clock"] = heading | {"kind": "high_rate_clock", "values": [[0.01]]}
    rare["joiner"] = rare["spacecraft"] | {"spacecraft": "Z", "member": False, "antenna_l5_m": [0.0, 0.0, -0.5]}
    rare["systems"] = rare["ephemeris"] | {"systems": ["G", "E"]}
    rare["batch"] = {"version": 1, "type": "batch", "patient": True, "verbatim": False, "spacecraft": [deputy]}
    rare["batch"]["messages"] = [{"type": "maneuver", **burn}]
    return rare


def _later_spellings(fields: dict) -> dict[str, dict]:
    """The same message with what the first release did not know, or with damage that the daemon mends."""
    kind, count = fields["type"], len(fields.get("satellites", ()))
    if kind == "orbit":
        prediction = {"predicted": [True] * count, "accuracy_m": [[0.05, 0.3]] * count}
        return {"predicted orbit": fields | prediction | {"predicted_from_ns": fields["time_ns"]}}
    if kind == "broadcast":
        return {"Galileo": fields | {"satellite": "E11", "message": "INAV", "group_delay_e5b_s": 1e-9}}
    if kind == "transmitter_antenna":
        return {"bands": fields | {"satellite": "E11", "bands": ["1", "5"]}}
    if kind == "observation" and count > 1:
        twice = fields | {"satellites": [fields["satellites"][1], *fields["satellites"][1:]]}
        return {"half cycles": fields | {"half_cycle": fields["lock_lost"]}, "satellite twice": twice}
    return {}


def _control_findings(generator: random.Random, mission: Path, folder: Path, requests: int) -> int:
    """Against `relnav run` on private sockets. Each request must get a reply, with a reason if it is refused."""
    rig, findings = Rig(mission, folder), 0
    sound = [{"version": 1, "id": 7, "type": "status"}, {"version": 1, "type": "finalize", "start_ns": 0, "end_ns": 1}]
    with rig.started(), zmq.Context() as context:
        rig.wait_until(lambda status: status["ready"])
        with connect(context, zmq.REQ, rig.endpoint("control"), options={zmq.RCVTIMEO: 30_000}) as control:
            for index in range(requests):
                control.send(frame := _spoilt(generator, generator.choice(sound)))
                reply = msgpack.unpackb(control.recv())  # a daemon that has died ends the run here
                if not (reply["ok"] or (reply["reason"] in REASONS and reply["error"].isprintable())):
                    findings += 1
                    logging.error("Control request %d: %s", index, frame.hex())
    return findings


def _send(intake: Intake, core: Core, frame: bytes) -> dict:
    reply, journalled = intake.request(frame)
    list(core.apply((sequence, entry.message) for sequence, entry in journalled))
    return msgpack.unpackb(reply)


def _state(core: Core, index: int) -> tuple:
    """A whole snapshot takes milliseconds, so it is compared for one request in a hundred."""
    snapshot = None if index % 100 else msgpack.packb(core.engine.snapshot(), default=lambda array: array.tobytes())
    return core.journal.sequence, core.sequence, core.engine.figures.epochs, snapshot


def _spoilt(generator: random.Random, fields: dict) -> bytes:
    if fields["type"] == "observation" and "half_cycle" not in fields and generator.random() < 0.5:
        epoch = decode({name: value for name, value in fields.items() if name != "version"})
        tables = ("code_m", "phase_cycles", "cn0_db_hz", "lock_lost")
        if len(epoch.satellites) == len(fields["satellites"]):
            fields = fields | {name: getattr(epoch, name).tolist() for name in tables}
    if generator.random() < 0.5:
        return msgpack.packb(_with_odd_value(generator, fields))
    return mutated(generator, msgpack.packb(fields))


def mutated(generator: random.Random, content: bytes) -> bytes:
    frame = bytearray(content)
    for _ in range(generator.randint(1, 4)):
        at = generator.randrange(len(frame) + 1)
        frame[at : at + generator.choice((0, 1, 1, 1, 8, 10**6))] = generator.randbytes(generator.choice((0, 1, 1, 4)))
    return bytes(frame)


def _with_odd_value(generator: random.Random, value: Any, top: bool = True) -> Any:
    if not (isinstance(value, dict | list) and value and (top or generator.random() < 0.7)):
        return generator.choice(ODD_VALUES)
    copy = value.copy()
    key = generator.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if generator.random() < 0.1:
        del copy[key]
    else:
        copy[key] = _with_odd_value(generator, value[key], top=False)
    return copy


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
