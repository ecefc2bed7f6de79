"""Faults of real feeds, put into a simulated flight. Each result is compared with the undisturbed daemon's."""

from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.realtime.navigator import Navigator
from relnav.models.constants import L1_HZ, L2_HZ, SPEED_OF_LIGHT_M_S
from relnav.models.records import BroadcastEphemeris, ClockEpoch, ObservationEpoch, OrbitEpoch, RangeSample
from relnav.products.live import LiveReader
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.wire.decisions import End
from support.daemon import read_rows, running_daemon, wait_until
from support.messages import SECOND

YEAR_NS = 31_557_600 * SECOND


def is_from(record, *names):
    return isinstance(record, ObservationEpoch) and record.spacecraft in names


def run(flight, out, records):
    with running_daemon(flight.mission, out) as daemon:
        assert daemon.send([*records, End()], patient=True).refused == ()
    return read_rows(out / "realtime.csv")


def kinds(out):
    with LiveReader(out) as reader:
        return [event.kind for event in reader.events()]


def departure_m(flight, row, what="baseline"):
    [expected] = [one for one in read_rows(flight.out / "realtime.csv") if one["time"] == row["time"]]
    return np.linalg.norm([float(row[f"{what}_{axis}_m"]) - float(expected[f"{what}_{axis}_m"]) for axis in "xyz"])


def assert_recovered(flight, rows):
    """A wrong integer costs 107 mm of range, so 20 mm tells a right fix from a wrong one."""
    assert [row["time"] for row in rows] == [row["time"] for row in read_rows(flight.out / "realtime.csv")]
    assert rows[-1]["status"] == "fixed" and departure_m(flight, rows[-1]) < 0.02


@pytest.mark.parametrize("silent", [("chief",), ("deputy",), ("chief", "deputy")], ids="-".join)
def test_an_outage_is_coasted_through_with_a_row_for_every_epoch(flight, tmp_path, silent):
    names, gap_ns = [getattr(flight, role) for role in silent], flight.times_ns[300:330]
    rows = run(
        flight, tmp_path, (one for one in flight.records if not (is_from(one, *names) and one.time_ns in gap_ns))
    )
    assert {row["status"] for row in rows[300:330]} == {"coasting"}
    assert kinds(tmp_path).count("feed_silent") == kinds(tmp_path).count("feed_resumed") >= len(names)
    assert_recovered(flight, rows)


def test_a_silent_deputy_holds_up_one_epoch_and_its_late_data_is_kept(flight, tmp_path):
    records = flight.between(100, 200)
    with running_daemon(flight.mission, tmp_path, wait_s=0.1) as daemon:
        daemon.send(flight.until(100), patient=True)
        daemon.send(record for record in records if not is_from(record, flight.deputy))
        wait_until(lambda: daemon.status()["epochs"] == 200)
        assert daemon.status()["feeds"][flight.deputy]["silent"]
        daemon.send(records)
        assert daemon.status()["epochs"] == 200
    with JournalReader(tmp_path) as journal:
        assert [name for _, name, *_ in journal.bodies()].count("release") == 1
        late = [one for one in journal.records(flight.times_ns[100]) if is_from(one, flight.deputy)]
    assert len(late) == sum(is_from(record, flight.deputy) for record in records) > 0


def test_a_live_outage_of_all_receivers_gets_its_rows_when_data_resume(flight, tmp_path):
    with running_daemon(flight.mission, tmp_path, wait_s=0.1) as daemon:
        daemon.send(flight.until(100), patient=True)
        daemon.send(one for one in flight.between(100, 130) if not is_from(one, flight.chief, flight.deputy))
        daemon.send(flight.between(130, 133))
        wait_until(lambda: daemon.status()["epochs"] == 133)
    assert [row["ephemeris"] for row in read_rows(tmp_path / "realtime.csv")[99:131]] == [
        "precise",
        *["none"] * 30,
        "precise",
    ]


def test_dumps_that_arrive_one_receiver_after_the_other_give_the_live_result(flight, tmp_path):
    dumps = sorted(flight.records, key=lambda one: is_from(one, flight.chief) + 2 * is_from(one, flight.deputy))
    run(flight, tmp_path, dumps)
    assert (tmp_path / "realtime.csv").read_bytes() == flight.table


def test_tags_that_are_years_off_change_no_row(flight, tmp_path):
    wild = [
        replace(record, time_ns=record.time_ns + years * YEAR_NS)
        for record in flight.between(200, 205)
        for years in (-12, 19, 90)
        if isinstance(record, ObservationEpoch | RangeSample)
    ]
    first = flight.until(200)
    with running_daemon(flight.mission, tmp_path, wait_s=0.01) as daemon:
        daemon.send(first, patient=True)
        daemon.send(wild)
        daemon.send([*flight.records[len(first) :], End()], patient=True)
    assert (tmp_path / "realtime.csv").read_bytes() == flight.table
    assert (tmp_path / "summary.json").read_text() == (flight.out / "summary.json").read_text()


def test_a_millisecond_clock_jump_is_reported_and_absorbed(flight, tmp_path):
    def jumped(epoch):
        """The receiver goes on sampling at the same instants, and its clock reads 1 ms more."""
        cycles = [1e-3 * (L1_HZ if signal[0] == "1" else L2_HZ) for signal in epoch.signals]
        code_m, phase_cycles = epoch.code_m + 1e-3 * SPEED_OF_LIGHT_M_S, epoch.phase_cycles + cycles
        return replace(epoch, time_ns=epoch.time_ns + SECOND // 1000, code_m=code_m, phase_cycles=phase_cycles)

    after_ns = flight.times_ns[400]
    records = (
        jumped(one) if is_from(one, flight.deputy) and one.time_ns >= after_ns else one for one in flight.records
    )
    rows = run(flight, tmp_path, records)
    assert kinds(tmp_path).count("clock_jump") == kinds(flight.out).count("clock_jump") + 1
    assert max(departure_m(flight, row) for row in rows[400:405]) < 0.02
    assert_recovered(flight, rows)


def test_a_gps_satellite_that_leaves_its_orbit_is_left_out(flight, tmp_path):
    start_ns = flight.times_ns[400]
    satellite = next(
        one for one in flight.records if is_from(one, flight.chief) and one.time_ns >= start_ns
    ).satellites[0]

    def drifted(epoch):
        """By 0.1 m/s along the line of sight, a small burn for a GPS satellite."""
        metres = 0.1 * (epoch.time_ns - start_ns) / SECOND * (np.array(epoch.satellites) == satellite)[:, None]
        cycles = metres * [(L1_HZ if signal[0] == "1" else L2_HZ) / SPEED_OF_LIGHT_M_S for signal in epoch.signals]
        return replace(epoch, code_m=epoch.code_m + metres, phase_cycles=epoch.phase_cycles + cycles)

    both = flight.chief, flight.deputy
    rows = run(
        flight,
        tmp_path,
        (drifted(one) if is_from(one, *both) and one.time_ns > start_ns else one for one in flight.records),
    )
    assert max(departure_m(flight, row, "chief") for row in rows[400::10]) < 0.3
    assert_recovered(flight, rows)


def test_when_precise_products_run_out_the_broadcast_serves_and_says_so(flight, tmp_path):
    end_ns = flight.times_ns[360]
    records = [one for one in flight.records if not (isinstance(one, OrbitEpoch | ClockEpoch) and one.time_ns > end_ns)]
    rows = run(flight, tmp_path, records)
    assert (rows[100]["ephemeris"], rows[-1]["ephemeris"]) == ("precise", "broadcast")
    assert kinds(tmp_path).count("ephemeris_fallback") == 1
    assert departure_m(flight, rows[-1]) < 0.1 and departure_m(flight, rows[-1], "chief") < 3


def test_an_unhealthy_satellite_is_not_used_on_the_broadcast(flight, tmp_path):
    records = [one for one in flight.until(30) if not isinstance(one, OrbitEpoch | ClockEpoch)]
    satellite = [one for one in records if is_from(one, flight.chief)][-1].satellites[0]
    flagged = [
        replace(one, health=63) if isinstance(one, BroadcastEphemeris) and one.satellite == satellite else one
        for one in records
    ]
    healthy, unhealthy = (run(flight, tmp_path / name, given) for name, given in (("a", records), ("b", flagged)))
    assert int(unhealthy[-1]["satellites"]) == int(healthy[-1]["satellites"]) - 1


def test_a_filter_that_has_lost_the_orbit_starts_again(flight, tmp_path):
    # For the first epochs the deputy's feed carries the chief's receiver, which is 220 km away.
    def crossed(record):
        if is_from(record, flight.chief, flight.deputy) and record.time_ns < flight.times_ns[60]:
            return [replace(record, spacecraft=flight.deputy), record] if is_from(record, flight.chief) else []
        return [record]

    rows = run(flight, tmp_path, (one for record in flight.records for one in crossed(record)))
    assert "restart" in kinds(tmp_path)
    assert_recovered(flight, rows)


def test_an_error_inside_the_navigator_does_not_end_the_daemon(flight, tmp_path, monkeypatch):
    def step(navigator, time_ns, epochs, sound=Navigator.step):
        return 1 / 0 if time_ns in flight.times_ns[20:23] else sound(navigator, time_ns, epochs)

    monkeypatch.setattr(Navigator, "step", step)
    rows = run(flight, tmp_path, flight.records)
    assert (kinds(tmp_path).count("navigator_failed"), rows[21]["chief_x_m"]) == (1, "")
    assert_recovered(flight, rows)
