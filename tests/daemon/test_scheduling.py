"""The scheduler on a real journal and real worker processes. Only the fit is made up."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relnav.daemon import scheduler as scheduling
from relnav.filters.solution import Event
from relnav.models.records import Maneuver
from relnav.products.plan import ArcGrid
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.solutions import SolutionStore
from relnav.protocols.journal.writer import Journal, make_entry
from relnav.protocols.settings import ProductSettings
from support import messages
from support.daemon import read_rows, wait_until
from support.products import HOUR, MIDNIGHT_NS, STEP_NS, at, stored_row


class Bench:
    def __init__(self, path, stack):
        self.folder, self._stack, self.scheduler = OutputFolder(path), stack, None
        self.formation = messages.formation("A", "B")
        self.journal = stack.enter_context(Journal(self.folder.journal))
        self.journal.append([make_entry(messages.configuration("A", "B"))])
        self.store = stack.enter_context(SolutionStore(self.folder.solutions, writable=True))

    def start(self, replaying=False, **settings):
        if self.scheduler:
            self.scheduler.close()
        settings = ProductSettings(**{"settle_s": 0.0} | settings)
        scheduler = scheduling.ProductScheduler(self.folder.path, self.formation, settings, replaying)
        self.scheduler = self._stack.enter_context(closing(scheduler))

    def send(self, *records):
        for _, entry in self.journal.append([make_entry(record) for record in records]):
            self.scheduler.notice(entry.message)

    def fly(self, first_hour, last_hour):
        times_ns = range(at(first_hour), at(last_hour) + 1, STEP_NS)
        self.store.add([stored_row(self.formation, time_ns) for time_ns in times_ns], [])
        self.send(*(messages.observation("A", time_ns) for time_ns in times_ns))

    def poll(self):
        return self.scheduler.poll(self.store.span()[1])

    def settle(self):
        """The events until the scheduler is idle."""
        events = self.poll()
        wait_until(lambda: events.extend(self.poll()) or not self.scheduler.busy)
        return events

    def made(self):
        """Name, reason, first and last hour of each product announced until the scheduler is idle."""
        found = (event.details for event in self.settle() if event.kind == "product_ready")
        return [
            (d["product"], d["reason"], *((d[k] - MIDNIGHT_NS) / HOUR for k in ("first_ns", "last_ns"))) for d in found
        ]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduling, "WORKER_MODULE", "support.quick_worker")
    monkeypatch.setattr(scheduling, "_RETRY_AFTER_S", 0.01)
    monkeypatch.setattr(scheduling, "_NICENESS", 1)  # or other tests would starve these
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)


@given(st.integers(600, 90_000), st.integers(120, 100_000), st.integers(0, 200_000), st.integers(0, 200_000))
def test_arcs_cover_any_span_and_none_lies_inside_another(period_s, overlap_s, first_s, length_s):
    grid = ArcGrid(ProductSettings(period_s=period_s, overlap_s=overlap_s))
    first_ns, last_ns = at(first_s / 3600), at((first_s + length_s) / 3600)

    def extent(start_ns, end_ns):
        return (max(start_ns, first_ns), min(end_ns, last_ns)) if start_ns <= last_ns and end_ns >= first_ns else None

    arcs = [arc for number in grid.touching(first_ns, last_ns) if (arc := grid.arc(number, extent))]
    assert (arcs[0].start_ns, arcs[-1].end_ns) == (first_ns, last_ns)
    for earlier, later in pairwise(arcs):
        assert earlier.start_ns < later.start_ns < earlier.end_ns < later.end_ns


def test_a_daemon_makes_each_arc_when_its_overlap_has_passed_and_rotates_by_day(bench):
    bench.start()
    bench.fly(1, 25)
    assert bench.made() == [] and bench.scheduler.covered_until_ns is None
    bench.fly(25, 26)
    assert bench.made() == [("20070321T000000-v1", "period", 1, 25.5)]
    assert bench.scheduler.covered_until_ns == at(24)
    bench.fly(26, 50)
    assert bench.made() == [("20070322T000000-v1", "period", 22.5, 49.5)]
    assert len(read_rows(bench.folder.daily / "2007-03-22" / "final.csv")) == 24 * HOUR // STEP_NS
    assert len(json.loads(bench.folder.summary.read_text())["final"]["overlaps"]) == 1
    assert bench.folder.report.exists()


@pytest.mark.parametrize("restarts", [False, True])
def test_late_data_renew_the_next_arc_too_which_starts_from_that_one_but_no_further(bench, restarts):
    (bench.folder.path / "teaching").touch()
    bench.start()
    bench.fly(1, 74)
    assert len(bench.made()) == 3
    bench.send(messages.observation("B", at(12)))
    if restarts:
        bench.start()
    assert [product[0] for product in bench.made()] == ["20070321T000000-v2", "20070322T000000-v2"]


@pytest.mark.parametrize(("first", "last"), [(0, 24), (13, 37)])
def test_a_replay_of_a_day_is_one_fit_wherever_midnight_falls_and_is_not_repeated(bench, first, last):
    bench.start(replaying=True)
    bench.send(Maneuver("B", at(first + 2), 10.0, (0.0, 0.01, 0.0)))
    bench.fly(first, last)
    assert bench.made() == []
    bench.scheduler.request()
    assert bench.scheduler.busy
    assert [product[2:] for product in bench.made()] == [(first, last)]
    (bench.folder.path / "final.csv").unlink()
    bench.start(replaying=True)
    bench.scheduler.request()
    assert bench.made() == []
    assert len(read_rows(bench.folder.path / "final.csv")) == 24 * HOUR // STEP_NS + 1


def test_a_long_replay_makes_arcs_on_the_way_and_steps_over_a_gap_of_years(bench):
    bench.start(replaying=True)
    bench.fly(0, 30)
    assert bench.made() == [("20070321T000000-v1", "period", 0, 25.5)]
    bench.fly(24_006, 24_009)
    bench.scheduler.request()
    assert [product[2:] for product in bench.made()] == [(22.5, 30), (24_006, 24_009)]
    times = [row["time"] for row in read_rows(bench.folder.path / "final.csv")]
    assert times == sorted(set(times)) and len(times) == 33 * HOUR // STEP_NS + 2


def test_burns_bring_a_product_even_across_a_restart(bench):
    bench.start(after_burn_s=3600)
    bench.send(Maneuver("B", at(3), 10.0, (0.0, 0.01, 0.0)))
    bench.fly(2, 4)
    assert bench.made() == []
    bench.start(after_burn_s=3600)
    bench.fly(4, 5)
    assert bench.made() == [("20070321T000000-v1", "burn", 2, 5)]
    bench.scheduler.notice_event(Event(at(5), "unannounced_burn", "", "B"))
    bench.fly(5, 6)
    assert bench.made() == [("20070321T000000-v2", "burn", 2, 6)]


def test_late_data_and_better_orbits_bring_new_versions_of_the_same_span(bench):
    bench.start()
    bench.fly(2, 6)
    bench.scheduler.request()
    assert bench.made() == [("20070321T000000-v1", "request", 2, 6)]
    bench.fly(6, 8)
    bench.send(messages.observation("A", at(3)))  # a duplicate
    assert bench.made() == []
    bench.send(messages.observation("B", at(3)))
    assert bench.made() == [("20070321T000000-v2", "late data", 2, 6)]
    bench.fly(8, 26)
    assert bench.made() == [("20070321T000000-v3", "period", 2, 25.5)]

    bench.start(settle_s=3600)
    assert bench.made() == [] and bench.scheduler.covered_until_ns == at(24)
    bench.send(messages.orbit(at(12)))
    assert bench.made() == [] and bench.scheduler.covered_until_ns is None  # retention must keep that day
    bench.start()
    assert [product[0] for product in bench.made()] == ["20070321T000000-v4"]


def test_a_request_for_a_span_redoes_it_unless_retention_has_removed_it(bench):
    bench.start()
    bench.fly(2, 26)
    bench.made()
    bench.scheduler.request(at(5), at(6))
    assert bench.made() == [("20070321T000000-v2", "request", 2, 25.5)]
    bench.journal.set_note("removed_before_ns", str(at(24)))
    bench.scheduler.request(at(5), at(6))
    assert bench.made() == []


def test_failures_are_reported_and_retried_then_given_up_without_holding_back_other_arcs(bench):
    (bench.folder.path / "mishaps").write_text("die bug none refuse")
    bench.start(replaying=True, retries=1)
    bench.fly(2, 50)
    events = bench.settle()
    assert [event.kind for event in events] == ["product_failed", "product_failed", "product_ready"]
    assert "killed by signal 9" in events[0].message and "tried again" in events[0].message
    assert "ZeroDivisionError: oops" in bench.scheduler.failures[0] and "given up" in events[1].message
    assert "Traceback" in (bench.folder.products / "worker.log").read_text()
    assert bench.scheduler.covered_until_ns is None

    bench.scheduler.request()
    assert "too little data" in bench.settle()[0].message
    assert bench.scheduler.failures == [] and bench.scheduler.covered_until_ns == at(48)


def test_a_worker_that_hangs_is_stopped(bench):
    (bench.folder.path / "mishaps").write_text("hang")
    bench.start(timeout_s=0.5, retries=0)
    bench.fly(2, 26)
    bench.poll()
    pid = bench.scheduler.status()["worker_pid"]
    assert os.getpriority(os.PRIO_PROCESS, pid) == min(19, os.nice(0) + 1)
    assert "stopped after 0.5 s" in bench.settle()[0].message
    wait_until(lambda: has_ended(pid))


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return not state or state.startswith("Z")


def test_a_worker_ends_with_a_parent_that_is_killed(bench):
    (bench.folder.path / "mishaps").write_text("hang")
    order = {"folder": str(bench.folder.path), "settings": {}, "reason": "request"}
    order["arc"] = {"name": "20070321T000000", "start_ns": 0, "end_ns": 1}
    script = f"""
import pathlib, time
from relnav.products.jobs import Job
job = Job("support.quick_worker", {order!r}, 600, pathlib.Path({str(bench.folder.products)!r}) / "worker.log")
print(job.pid, flush=True)
time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            pid = int(parent.stdout.readline())
            wait_until(lambda: not (bench.folder.path / "mishaps").read_text())
            time.sleep(0.2)
            assert not has_ended(pid)
        finally:
            parent.kill()
    wait_until(lambda: has_ended(pid))
