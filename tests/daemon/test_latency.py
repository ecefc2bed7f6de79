import time
from dataclasses import replace

import zmq

from relnav.daemon.outputs.announcer import Announcer
from relnav.filters.realtime.navigator import Navigator
from relnav.filters.realtime.rehearsal import REHEARSAL_FORMATION, rehearsal_environment, rehearsal_epochs
from relnav.models import compiling


def test_no_latency_counts_the_wait_for_a_kernel(monkeypatch):
    environment = rehearsal_environment()
    solution = Navigator(REHEARSAL_FORMATION, environment).step(*next(rehearsal_epochs(environment)))
    solution = replace(solution, baselines=())
    arrived_at = time.monotonic() - 5000.0
    # One wait ended before the request came, and another took all but 1000 s of the time since.
    monkeypatch.setattr(
        compiling, "_waits", [(arrived_at - 900.0, arrived_at - 1.0), (arrived_at, arrived_at + 4000.0)]
    )
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        announcer = Announcer(REHEARSAL_FORMATION, socket)
        announcer.announce([solution], arrived_at)
    assert 1000.0 <= announcer.latency_s == announcer.latency_sum_s < 1500.0
