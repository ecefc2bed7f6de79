"""All that is public, one fact to a line. For a release, run this file with its Python and keep what it prints."""

import csv
import inspect
import json
import socket
import subprocess
import sys
import tempfile
import urllib.request
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from pathlib import Path

import msgpack
import typer
import zmq
from prometheus_client.parser import text_string_to_metric_families

from relnav import api
from relnav.cli.main import build_app
from relnav.protocols.settings import Settings
from relnav.protocols.wire.messages import SCHEMAS

RELNAV = [sys.executable, "-m", "relnav.cli.main"]
PATIENCE_S = 300
_OPEN_MAPS = ("details", "reasons", "events")  # their keys follow from the data


def surface(folder):
    """A fact that says `requires` is a demand on the user. All others are offers."""
    return {*_commands(), *_messages(), *_settings(), *_python(), *_running(folder)}


def _commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"command {name}"
        for place, argument in enumerate(one for one in command.params if one.param_type_name == "argument"):
            yield f"command {name}: argument {place}"
            yield from [f"command {name} requires argument {place}"] * argument.required
        for option in (one for one in command.params if one.param_type_name == "option"):
            yield from (f"command {name}: {flag}{'' if option.is_flag else ' VALUE'}" for flag in option.opts)
            yield from [f"command {name} requires {option.opts[0]}"] * option.required


def _messages():
    for name, (record_type, known, *rest) in SCHEMAS.items():
        yield f"message {name}"
        yield from (f"message {name}: {field}" for field in known)
        filled = rest[1] if len(rest) > 1 else ()
        needed = (field.name for field in fields(record_type) if field.default is MISSING)
        yield from (f"message {name} requires {field}" for field in needed if field not in filled)


def _settings():
    return _keys("setting", Settings().model_dump())


def _python():
    for name in api.__all__:
        value = getattr(api, name)
        yield f"api {name}"
        if inspect.isfunction(value):
            yield from _parameters(name, value)
        elif issubclass(value, Enum):
            yield from (f"api {name}: {member.name} = {member.value}" for member in value)
        elif is_dataclass(value):
            yield from (f"api {name}: {field.name}" for field in fields(value))
    methods = (api.Recording.navigator, api.Recording.epochs, api.Recording.fit_arc, api.Navigator.step)
    for method in (*methods, api.Feeder.send, api.AsyncFeeder.send):
        yield f"api {method.__qualname__}"
        yield from _parameters(method.__qualname__, method)
    for feeder in (api.Feeder, api.AsyncFeeder):
        yield from _parameters(feeder.__name__, feeder)


def _parameters(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        yield f"api {name}: {one.name}="
        yield from [f"api {name}: argument {place} is {one.name}"] * (one.kind != one.KEYWORD_ONLY)
        yield from [f"api {name} requires {one.name}"] * (one.default is one.empty)


def _keys(prefix, content):
    for key, value in content.items():
        yield f"{prefix} {key}"
        if isinstance(value, dict) and key not in _OPEN_MAPS and not key.startswith(("epochs_by", "checks_of")):
            yield from _keys(f"{prefix} {key}", value)


def _running(folder):
    """What a daemon publishes, answers, serves and writes, through its commands and sockets alone."""
    mission, out = api.simulate_mission(folder / "input", "grace", hours=0.8), folder / "out"
    with socket.create_server(("127.0.0.1", 0)) as holder:
        metrics = f"127.0.0.1:{holder.getsockname()[1]}"
    with tempfile.TemporaryDirectory(dir="/tmp") as sockets, zmq.Context() as context, context.socket(zmq.SUB) as sub:
        endpoints = {name: f"ipc://{sockets}/{name}" for name in ("ingest", "publish", "control")}
        table = "".join(f'{name} = "{address}"\n' for name, address in (endpoints | {"metrics": metrics}).items())
        mission.write_text(f"{mission.read_text()}\n[daemon]\n{table}")
        sub.connect(endpoints["publish"])
        sub.subscribe("")
        with subprocess.Popen([*RELNAV, "run", mission, "--out", out], stderr=subprocess.DEVNULL) as daemon:
            try:
                _relnav("replay", mission, "--give-up", PATIENCE_S)
                published = {}
                while published.get("kind") != "product_ready":
                    assert sub.poll(1000 * PATIENCE_S) and published.get("kind") != "product_failed"
                    topic, published = sub.recv().decode(), msgpack.unpackb(sub.recv())
                    yield from _keys(f"publication {'event/' if 'kind' in published else topic}", published)
                yield from _keys("status", json.loads(_relnav("status", "--json", "--control", endpoints["control"])))
                yield from _metrics(metrics)
            finally:
                daemon.kill()
    yield from _keys("summary.json", json.loads((out / "summary.json").read_text()))
    for name in ("realtime.csv", "final.csv", "maneuvers.csv"):
        header = next(csv.reader((out / name).read_text().splitlines()))
        yield from (f"{name} column {place:02}: {column}" for place, column in enumerate(header))


def _metrics(address):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}/metrics") as page:
        for family in text_string_to_metric_families(page.read().decode()):
            for sample in family.samples if family.name.startswith("relnav_") else ():
                labels = ",".join(f"{name}={value}" for name, value in sorted(sample.labels.items()))
                yield f"metric {sample.name} {family.type} {labels}".strip()


def _relnav(*arguments):
    return subprocess.run([*RELNAV, *map(str, arguments)], check=True, capture_output=True, text=True).stdout


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(surface(Path(scratch)))))
