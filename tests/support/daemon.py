"""Daemons for tests, on real sockets: in a thread, which starts quickly, or as the program itself."""

import asyncio
import csv
import socket
import subprocess
import sys
import threading
import time
import urllib.parse
import urllib.request
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import msgpack
import zmq

from relnav.daemon.service.startup import open_server
from relnav.protocols.mission import Mission, load_mission
from relnav.protocols.mission.static import static_records
from relnav.protocols.settings import DaemonSettings, PredictionSettings
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.control import ask
from relnav.protocols.wire.sockets import connect

PATIENCE_S = 300  # a first run compiles
RELNAV = [sys.executable, "-m", "relnav.cli.main"]


@dataclass
class Daemon:
    out: Path
    ingest: str
    publish: str
    control: str
    metrics: str  # host:port

    def send(self, messages, **options):
        """Returns once the daemon has also worked through them, which an answer to a further request shows."""
        with Feeder(self.ingest, resend_after_s=PATIENCE_S, give_up_s=PATIENCE_S, **options) as feeder:
            receipt = feeder.send(messages)
        self.request(msgpack.packb({"version": 1, "type": "batch", "messages": []}), options.get("keys"))
        return receipt

    def request(self, frame, keys=None):
        with zmq.Context() as context, connect(context, zmq.REQ, self.ingest, keys) as requester:
            requester.rcvtimeo = 1000 * PATIENCE_S
            requester.send(frame)
            return msgpack.unpackb(requester.recv())

    def status(self):
        return ask(self.control, "status", timeout_s=PATIENCE_S)

    def settle(self):
        """Waits until no revision is due or running, and returns what the status says of them."""
        self.request(msgpack.packb({"version": 1, "type": "batch", "messages": []}))
        wait_until(lambda: self.status()["revision"]["state"] == "idle")
        return self.status()["revision"]

    @contextmanager
    def subscription(self, topic="", keys=None):
        """Yields a function that returns the next topic and map."""
        with zmq.Context() as context, connect(context, zmq.SUB, self.publish, keys) as subscriber:
            subscriber.rcvtimeo = 1000 * PATIENCE_S
            subscriber.subscribe(topic)
            time.sleep(0.5)  # ZeroMQ does not say when a subscription has arrived
            yield lambda: (subscriber.recv().decode(), msgpack.unpackb(subscriber.recv()))


def free_addresses(*more):
    """For the [daemon] table, and an HTTP address for each further name."""
    names = ("ingest", "publish", "control", "metrics", *more)
    holders = [socket.create_server(("127.0.0.1", 0)) for _ in names]
    addresses = [f"127.0.0.1:{holder.getsockname()[1]}" for holder in holders]
    for holder in holders:
        holder.close()
    return {name: "tcp://" * (index < 3) + addresses[index] for index, name in enumerate(names)}


def http_get(address, path, **query):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}{path}?{urllib.parse.urlencode(query)}", timeout=60) as response:
        return response.read().decode()


@contextmanager
def running_daemon(mission, out, products=False, formation=None, prediction=None, **daemon_settings):
    """The daemon of `relnav run` in a thread. `mission` is a Mission or its path; keywords go under [daemon]."""
    mission = mission if isinstance(mission, Mission) else load_mission(mission)
    addresses = free_addresses()
    update = {
        "daemon": DaemonSettings(**addresses | daemon_settings),
        "prediction": prediction or PredictionSettings(enabled=False),
        "products": mission.settings.products.model_copy(update={"enabled": products}),
    }
    mission = replace(mission, settings=mission.settings.model_copy(update=update))
    started, ended = Future(), Future()

    async def serve():
        with open_server(mission, formation or mission.formation(), out, static_records(mission)) as server:
            started.set_result(server)
            await server.serve()

    def run():
        try:
            ended.set_result(asyncio.run(serve()))
        except BaseException as error:
            (ended if started.done() else started).set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    server = started.result(PATIENCE_S)
    try:
        wait_until(lambda: server.ready or server.core.storage_fault or ended.done())
        yield Daemon(out, **addresses)
    finally:
        server.stop()
        ended.result(PATIENCE_S)


def with_addresses(mission_path, copy_name, addresses, more=""):
    """A copy of a mission file beside it, with a [daemon] table."""
    table = "".join(f'{name} = "{address}"\n' for name, address in addresses.items())
    copy = mission_path.with_name(copy_name)
    copy.write_text(f"{mission_path.read_text()}\n[daemon]\n{table}{more}")
    return copy


@contextmanager
def program(*arguments, **options):
    with subprocess.Popen([*RELNAV, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def run_program(*arguments, **options):
    return subprocess.run([*RELNAV, *map(str, arguments)], capture_output=True, text=True, timeout=900, **options)


def wait_until(condition, pause_s=0.01):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause_s)
    return result


def read_rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))
