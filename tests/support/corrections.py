"""An encoder of state-space corrections, from the field lists of RTCM 10403.3 and IGS SSR 1.00, and an NTRIP caster."""

import base64
import socket
import threading
from contextlib import contextmanager, suppress

from relnav.models.records import Correction
from relnav.models.time import WEEK_NS
from relnav.replay.simulator.corrections import with_corrections
from support.rtcm_messages import frame

ORBIT_FIELDS = ((22, 1e-4), (20, 4e-4), (20, 4e-4), (21, 1e-6), (19, 4e-6), (19, 4e-6))
CLOCK_FIELDS = ((22, 1e-4), (21, 1e-6), (27, 2e-8))
# RTCM's numbers for GPS and Galileo, and the last digit of the IGS's subtype.
NUMBERS = {
    "orbit": (1057, 1240, 1),
    "clock": (1058, 1241, 2),
    "code_bias": (1059, 1242, 5),
    "combined": (1060, 1243, 3),
    "accuracy": (1061, 1244, 7),
    "high_rate_clock": (1062, 1245, 4),
}


def correction_frame(kind, time_ns, rows, system="G", igs=False, interval_index=2, regional=False, issue=3):
    """`rows` has by PRN: the issue of data and the values in metres, or (signal's number, bias) pairs."""
    is_galileo, has_orbit = system == "E", kind in ("orbit", "combined")
    fields = (
        [(12, 4076), (3, 1), (8, 20 + 40 * is_galileo + NUMBERS[kind][2])] if igs else [(12, NUMBERS[kind][is_galileo])]
    )
    fields += [(20, time_ns % WEEK_NS // 10**9), (4, interval_index), (1, 0), (has_orbit and not igs, regional)]
    fields += [(4, issue), (16, 258), (4, 1), (has_orbit and igs, regional), (6, len(rows))]
    layout = {"orbit": ORBIT_FIELDS, "clock": CLOCK_FIELDS, "combined": ORBIT_FIELDS + CLOCK_FIELDS}
    layout |= {"accuracy": ((6, 1),), "high_rate_clock": ((22, 1e-4),)}
    for prn, values in rows.items():
        fields.append((6, prn))
        if kind == "code_bias":
            fields += [(5, len(values)), *(part for signal, bias in values for part in ((5, signal), (14, bias * 100)))]
            continue
        if has_orbit:
            fields.append((10 if is_galileo and not igs else 8, values[0]))
        fields += [(bits, value / unit) for (bits, unit), value in zip(layout[kind], values[has_orbit:], strict=True)]
    return frame((int(bits), value) for bits, value in fields)


def stream_frames(records, silent_after_ns, silent_before_ns):
    """The stream of a simulated flight, for the centre of mass."""
    corrections = [one for one in with_corrections(records) if isinstance(one, Correction)]
    for orbit, clock in zip(corrections[::2], corrections[1::2], strict=True):
        if not silent_after_ns < orbit.time_ns < silent_before_ns:
            columns = zip(orbit.satellites, orbit.issues_of_data.tolist(), orbit.values, clock.values, strict=True)
            rows = {int(name[1:]): (issue, *of_orbit, *of_clock) for name, issue, of_orbit, of_clock in columns}
            yield correction_frame("combined", orbit.time_ns, rows, interval_index=0)


SOURCE_TABLE = b"CAS;127.0.0.1;2101\r\nSTR;OTHER00;x;RTCM 3.3\r\nSTR;SSRA00TST0;x;RTCM 3.3\r\nENDSOURCETABLE\r\n"


def chunked(content, size=101):
    parts = (content[start : start + size] for start in range(0, len(content), size))
    return b"".join(b"%X;note\r\n%s\r\n" % (len(part), part) for part in parts)


@contextmanager
def caster(mounts, version=2, login="pilot:s3cret word", tls=None):
    """Yields its port on loopback and the requests so far. `mounts` has, by name, the bytes of each next connection.

    All but a mountpoint's last are closed after their bytes. None stalls after the head of the reply.
    """
    done, requests, sessions = threading.Event(), [], {name: list(contents) for name, contents in mounts.items()}
    table_head = b"SOURCETABLE 200 OK\r\n" if version == 1 else b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n"
    stream_head = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"

    def answer(connection):
        with suppress(OSError), tls.wrap_socket(connection, server_side=True) if tls else connection as line:
            request = b""
            while not request.endswith(b"\r\n\r\n") and (block := line.recv(4096)):
                request += block
            requests.append(request)
            waiting = sessions.get(request[5:].partition(b" ")[0].decode(errors="replace"))
            if not waiting:
                line.sendall(table_head + b"\r\n" + SOURCE_TABLE)
            elif b"Authorization: Basic " + base64.b64encode(login.encode()) + b"\r\n" not in request:
                line.sendall(b"HTTP/1.%d 401 Unauthorized %s" % (version - 1, request))  # as careless servers echo it
            else:
                content = waiting.pop(0)
                is_last = not waiting
                line.sendall(
                    b"ICY 200 OK\r\n" + (content or b"") if version == 1 else stream_head + chunked(content or b"")
                )
                if is_last:
                    done.wait()
                elif content is None:
                    line.recv(1)

    def serve():
        with suppress(OSError):
            while True:
                threading.Thread(target=answer, args=(listener.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield listener.getsockname()[1], requests
        finally:
            done.set()
            listener.shutdown(socket.SHUT_RDWR)
