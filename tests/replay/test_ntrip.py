"""NTRIP, against a caster of our own on loopback."""

import base64
import logging
import queue
import shutil
import ssl
import subprocess
import threading
from contextlib import contextmanager

import pytest

from relnav.cli.bridging import run_bridge
from relnav.models.errors import RelnavError
from relnav.models.time import from_iso
from relnav.protocols.formats.rtcm import Decoder
from relnav.protocols.wire.client import Receipt
from relnav.replay import bridge, ntrip, streams
from support.corrections import SOURCE_TABLE, caster, chunked, correction_frame
from support.daemon import PATIENCE_S, run_program, wait_until
from support.messages import observation
from support.rtcm_messages import MsmEncoder

START_NS = from_iso("2023-03-23")
TIMES_NS = [START_NS + 5 * 10**9 * step for step in range(30)]
FRAMES = [correction_frame("clock", time_ns, {1: (0.5, 0, 0)}) for time_ns in TIMES_NS]
PASSWORD = "s3cret word"


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv(streams.PASSWORD_VARIABLE, PASSWORD)


@contextmanager
def bridging(**addresses):
    """Yields a function that waits for the times of the next so many records."""
    stop, delivered = threading.Event(), queue.Queue()

    class Daemon:
        def send(self, records):
            for record in records:
                delivered.put(record.time_ns)
            return Receipt()

    sources = streams.with_passwords({name: streams.parse_stream(one) for name, one in addresses.items()}, None)
    decoder = Decoder(START_NS, is_live=True, corrections={"ssr": False})
    thread = threading.Thread(target=bridge.bridge_receivers, args=(sources, Daemon(), decoder, stop), daemon=True)
    thread.start()
    try:
        yield lambda count: [delivered.get(timeout=PATIENCE_S) for _ in range(count)]
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("version", [1, 2])
def test_a_cut_frame_and_a_stall_lose_nothing_else(version, monkeypatch, caplog):
    monkeypatch.setattr(streams, "SILENCE_S", 1.0)
    sessions = b"".join(FRAMES[:11])[:-7], None, FRAMES[10][5:] + b"".join(FRAMES[11:])
    with (
        caster({"SSR": sessions}, version) as (port, requests),
        bridging(ssr=f"ntrip://pilot@127.0.0.1:{port}/SSR") as take,
    ):
        assert take(29) == TIMES_NS[:10] + TIMES_NS[11:]
    assert requests[0].startswith(b"GET /SSR HTTP/1.1\r\n") and b"\r\nUser-Agent: NTRIP " in requests[0]
    assert "closed by the other side" in caplog.text and "no RTCM 3 for 1 s" in caplog.text


def test_a_receiver_comes_by_ntrip_too():
    encoder = MsmEncoder()
    content = b"".join(encoder.encode(observation(time_ns=time_ns)) for time_ns in TIMES_NS)
    with caster({"A": [content]}) as (port, _), bridging(A=f"ntrip://pilot@127.0.0.1:{port}/A") as take:
        assert take(30) == TIMES_NS


@pytest.mark.parametrize("version", [1, 2])
def test_a_source_table_is_named_and_the_mountpoint_tried_again(version, caplog):
    with caster({}, version) as (port, requests), bridging(ssr=f"ntrip://pilot@127.0.0.1:{port}/SSRA99"):
        wait_until(lambda: len(requests) > 1)
    assert caplog.text.count("no such mountpoint at present; its source table lists SSRA00TST0, OTHER00") == 1


@pytest.mark.parametrize("version", [1, 2])
def test_a_wrong_password_ends_the_bridge_and_is_not_shown(version, tmp_path):
    (tmp_path / "password").write_text("n0t-this\n")
    with caster({"SSR": [b""]}, version) as (port, requests):
        options = "--password-file", tmp_path / "password", "--to", f"ipc://{tmp_path}/nobody"
        result = run_program("bridge", "--corrections", f"ntrip://pilot@127.0.0.1:{port}/SSR", *options)
    token = base64.b64encode(b"pilot:n0t-this").decode()
    assert result.returncode and "refuses the user or the password (401)" in result.stderr
    assert len(requests) == 1 and token.encode() in requests[0]
    assert not any(secret in result.stdout + result.stderr for secret in ("n0t-this", token))


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_sends_the_password_only_to_a_trusted_caster(tmp_path, monkeypatch, caplog):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=caster"
    options = "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate
    subprocess.run([*command.split(), *options], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    caplog.set_level(logging.DEBUG)
    with caster({"SSR": [b"".join(FRAMES)]}, tls=context) as (port, requests):
        with bridging(ssr=f"ntrips://pilot@127.0.0.1:{port}/SSR"):
            wait_until(lambda: "certificate verify failed" in caplog.text)
        assert not requests
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with bridging(ssr=f"ntrips://pilot@127.0.0.1:{port}/SSR") as take:
            assert take(30) == TIMES_NS
    assert PASSWORD not in caplog.text


def test_a_reply_may_come_a_byte_at_a_time():
    reply = b"HTTP/1.1 200 OK\r\ntransfer-encoding: Chunked\r\n\r\n" + chunked(b"".join(FRAMES), 7) + b"0\r\n\r\nmore"
    assert b"".join(ntrip.stream_of((bytes([byte]) for byte in reply), ntrip.Mount("A"))) == b"".join(FRAMES)


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (b"HTTP/1.1 200 OK\r\n", b"X: y\r\n", "over 16384 bytes"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", b"zz", "chunks are malformed"),
        (b"SOURCETABLE 200 OK\r\n\r\n", b"STR;hunter2;\r\n" + SOURCE_TABLE[:-16], r"lists OTHER00, .* and \d+ more"),
        (b"HTTP/1.1 302 Found\r\nLocation: /elsewhere\r\n\r\n", b"", "answers 302"),
        (b"SSH-2.0\r\n", b"", "not NTRIP"),
        (b"ERROR - Bad Password\r\n", b"", "refuses the user or the password"),
    ],
)
def test_endless_and_strange_replies_are_cut_short(start, filler, message):
    def blocks():
        yield start
        while filler:
            yield filler * 100

    with pytest.raises(ConnectionError, match=message) as caught:
        list(ntrip.stream_of(blocks(), ntrip.Mount("other", "pilot", "hunter2")))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "argument",
    [
        "A=ntrip://me:hunter2@127.0.0.1/M",
        "ntrip://me:hunter2=@127.0.0.1/M",
        "A=me:hunter2@127.0.0.1/M",
        "A=ntrip://me:hunter2/x@127.0.0.1/M",
    ],
)
def test_a_password_in_an_address_is_refused_unseen(argument, tmp_path):
    for receivers, corrections in (([argument], []), ([], [argument.removeprefix("A=")])):
        with pytest.raises(RelnavError, match="list of processes") as caught:
            run_bridge(receivers, None, f"ipc://{tmp_path}/nobody", None, None, corrections)
        assert "hunter2" not in str(caught.value)


def test_each_caster_gets_its_own_password_only(tmp_path):
    addresses = {"A": "ntrip://me%40lab@127.0.0.1/A", "B": "ntrips://you@127.0.0.2/B"}
    sources, file = {name: streams.parse_stream(one) for name, one in addresses.items()}, tmp_path / "passwords"
    assert [one.port for one in sources.values()] == [2101, 443]
    with pytest.raises(RelnavError, match=r"no password for me@lab@127\.0\.0\.1"):
        streams.with_passwords(sources, None)
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_text("me@lab@127.0.0.1 one two\r\n\r\nyou@127.0.0.2\tthree\r\n", encoding)
        completed = streams.with_passwords(sources, file)
        assert [one.mount.password for one in completed.values()] == ["one two", "three"] and "three" not in repr(
            completed
        )
    file.write_text("x" * 4097)
    with pytest.raises(RelnavError, match="over 4096 bytes"):
        streams.with_passwords(sources, file)
