"""A bounded, seeded fuzz run of a caster's reply and of state-space corrections, from bytes in memory to the wire.

A finding is an exception other than the reader's own refusal, a trial that takes over a second, a refusal that shows
the password, or a correction that the wire would not take. Corrections get a sound checksum after they are spoilt.
"""

import logging
import random
import sys
import time
from pathlib import Path

from daemon_rig import show
from fuzz_wire import mutated
from pyrtcm import calc_crc24q

from relnav.models.time import from_iso
from relnav.protocols.formats.rtcm import Decoder, Framer
from relnav.protocols.wire.messages import decode, encode
from relnav.replay import ntrip

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.corrections import SOURCE_TABLE, chunked, correction_frame

TIME_NS = from_iso("2023-03-23T12:00:00")
MOUNT = ntrip.Mount("SSRA00TST0", "pilot", "s3cret")
ROWS = {
    "orbit": (7, *[0.01] * 6),
    "clock": (0.1, 0.0, 0.0),
    "combined": (7, *[0.01] * 9),
    "code_bias": [(0, 1.5), (5, -2.0)],
    "accuracy": (9,),
    "high_rate_clock": (0.02,),
}


def measure(trials: int = 50_000) -> dict[str, float]:
    generator = random.Random(1)
    frames = [
        correction_frame(kind, TIME_NS, dict.fromkeys((1, 7, 30), row), system, igs)
        for kind, row in ROWS.items()
        for system in "GE"
        for igs in (False, True)
    ]
    figures = dict.fromkeys(("refused_replies", "records", "findings", "slowest_trial_ms"), 0.0)
    for index in range(trials):
        payload = mutated(generator, generator.choice(frames)[3:-3])[:1023]
        frame = b"\xd3" + len(payload).to_bytes(2) + payload
        reply = _reply(generator, frame + calc_crc24q(frame).to_bytes(3) + generator.choice(frames))
        reply, size = mutated(generator, reply) if index % 2 else reply, generator.choice((1, 7, 100, 10_000))
        framer, decoder, started = Framer(), Decoder(TIME_NS, corrections={"stream": False}), time.process_time()
        try:
            try:
                for block in ntrip.stream_of((reply[at : at + size] for at in range(0, len(reply), size)), MOUNT):
                    for found in framer.feed(block):
                        figures["records"] += len([decode(encode(one)) for one in decoder.take("stream", found)])
            except ConnectionError as error:
                figures["refused_replies"] += 1
                assert MOUNT.password not in str(error) and str(error).isprintable()
            took_ms = 1e3 * (time.process_time() - started)
            figures["slowest_trial_ms"] = max(figures["slowest_trial_ms"], took_ms)
            assert took_ms < 1000
        except Exception:
            figures["findings"] += 1
            logging.exception("Trial %d: %s", index, reply[:300].hex())
    return {"trials": trials, **figures}


def _reply(generator: random.Random, stream: bytes) -> bytes:
    head = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n"
    streams = [b"ICY 200 OK\r\n" + stream, head + b"\r\n" + stream]
    streams.append(head + b"Transfer-Encoding: chunked\r\n\r\n" + chunked(stream, 31) + b"0\r\n\r\n")
    refusals = [b"SOURCETABLE 200 OK\r\n\r\n" + SOURCE_TABLE, b"HTTP/1.1 401 pilot:s3cret\r\n\r\n"]
    return generator.choice(streams * 2 + refusals)


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
