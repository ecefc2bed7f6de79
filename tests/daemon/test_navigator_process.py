"""With the navigator in a process of its own, the expected results are always those of the ordinary daemon."""

import asyncio
import os
import pickle
import sys
import threading
from dataclasses import asdict, replace
from tempfile import TemporaryDirectory

import pytest

from relnav.daemon.service.navigator_process import navigator_process
from relnav.daemon.service.startup import open_server
from relnav.daemon.state.engine import Engine
from relnav.daemon.state.outputs import Anchor
from relnav.daemon.state.scouting import Recital, Scout, pickled
from relnav.models.changes import NEEDED_TO_JOIN
from relnav.models.records import ObservationEpoch, SpacecraftChange
from relnav.products.forking import meanwhile
from relnav.products.jobs import usable_cores
from relnav.products.live import LiveReader
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.mission import load_mission
from relnav.protocols.settings import DaemonSettings
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.decisions import End, Release, Revision
from relnav.protocols.wire.limits import MAX_TIME_NS
from support.daemon import PATIENCE_S, free_addresses
from support.messages import plain

needs_two_cores = pytest.mark.skipif(usable_cores() < 2 or sys.platform != "linux", reason="needs two cores of Linux")


def results(out):
    with LiveReader(out) as live:
        span = -MAX_TIME_NS, MAX_TIME_NS
        rows = [*live.rows(*span)], [*live.revised_rows(*span)], live.anchor(*span, MAX_TIME_NS)
    return rows, {path.name: path.read_bytes() for path in (*out.glob("re*.csv"), out / "summary.json")}


def serve(flight, out, requests, ahead, after_request=lambda number, navigator: None):
    """A finite server, in this process. Returns whether it ended with a navigator of its own."""
    mission, addresses = load_mission(flight.mission), free_addresses() | {"metrics": ""}
    update = {
        "daemon": DaemonSettings(**addresses, checkpoint_epochs=70),
        "products": mission.settings.products.model_copy(update={"enabled": False}),
    }
    mission, refused = replace(mission, settings=mission.settings.model_copy(update=update)), []

    def send(navigator):
        with Feeder(addresses["ingest"], patient=True, resend_after_s=PATIENCE_S) as feeder:
            for number, request in enumerate(requests):
                refused.extend(feeder.send(request).refused)
                after_request(number, navigator)

    async def run(navigator):
        with open_server(mission, mission.formation(), out, inputs_digest="") as server:
            server.navigator = navigator if ahead else None
            sender = threading.Thread(target=send, args=(navigator,), daemon=True)
            sender.start()
            await asyncio.wait_for(server.serve(), PATIENCE_S)
            sender.join()
            return not isinstance(server.core.engine.solver, Recital)

    with TemporaryDirectory(dir="/tmp") as sockets, navigator_process(f"ipc://{sockets}/navigator") as navigator:
        on_its_own = asyncio.run(run(navigator))
    assert not refused
    return on_its_own


def requests_of(flight, epochs=260, each=20):
    return [flight.until(each), *(flight.between(first, first + each) for first in range(each, epochs, each))]


def test_an_engine_that_recites_puts_out_what_one_that_solves_does(flight):
    with JournalReader(flight.out) as journal:
        configuration, messages = journal.first_configuration(), [message for _, message in journal.messages()]
    solving, reciting, scout = Engine(configuration), Engine(configuration), Scout(configuration)
    reciting.solver = recital = Recital(reciting)
    recital.add(scout.solve_all(pickle.loads(pickled(messages[:900]))))
    outputs = [[one for each in messages[:900] for one in engine.apply(each)] for engine in (solving, reciting)]
    reciting.solver = recital.successor()
    for engine, own in zip((solving, reciting), outputs, strict=True):
        own += [one for each in messages[900:1000] for one in engine.apply(each)]
    assert any(isinstance(output, Anchor) for output in outputs[0])
    assert plain(outputs[0]) == plain(outputs[1])


@needs_two_cores
def test_the_daemon_goes_on_alone_when_the_child_is_killed(flight, tmp_path):
    def kill(number, navigator):
        if number == 12:
            navigator._child.kill()

    requests = [*requests_of(flight, 520), [*flight.records[len(flight.until(520)) :], End()]]
    assert serve(flight, tmp_path, requests, True, kill)
    assert results(tmp_path) == results(flight.out)


@needs_two_cores
def test_a_revision_is_made_by_the_daemon_itself(flight, tmp_path):
    requests = requests_of(flight)
    late = [one for one in requests[7] if isinstance(one, ObservationEpoch) and one.spacecraft == flight.deputy]
    requests[7] = [*(one for one in requests[7] if one not in late), Release(flight.times_ns[159])]
    requests[10:10] = [late, [Revision("begin")], [Revision("adopt")]]
    for name, ahead in (("ahead", True), ("plain", False)):
        assert serve(flight, tmp_path / name, [*requests, [End()]], ahead)
    assert results(tmp_path / "ahead") == results(tmp_path / "plain")
    assert (tmp_path / "ahead/revised.csv").read_bytes() != (tmp_path / "ahead/realtime.csv").read_bytes()


@needs_two_cores
def test_a_spacecraft_that_joins_is_known_to_the_very_next_request(flight, tmp_path):
    values = asdict(load_mission(flight.mission).formation().deputies[0])
    joining = SpacecraftChange("C", flight.times_ns[40], member=True, **{key: values[key] for key in NEEDED_TO_JOIN})
    requests = requests_of(flight, 100)
    requests[1].append(joining)
    for request in requests[2:]:
        own = [one for one in request if isinstance(one, ObservationEpoch) and one.spacecraft == flight.deputy]
        request += [replace(one, spacecraft="C") for one in own]
    for name, ahead in (("ahead", True), ("plain", False)):
        assert serve(flight, tmp_path / name, [*requests, [End()]], ahead) != ahead
    assert results(tmp_path / "ahead") == results(tmp_path / "plain")
    assert (tmp_path / "ahead/realtime-C.csv").read_text().count("\n") == 61


def test_work_that_fails_in_the_child_is_done_again_and_may_raise(tmp_path):
    parent = os.getpid()

    def work():
        (tmp_path / "done").write_text(str(1 / (os.getpid() == parent)))

    with meanwhile(work):
        pass
    assert (tmp_path / "done").read_text() == "1.0"
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0):
        pass
