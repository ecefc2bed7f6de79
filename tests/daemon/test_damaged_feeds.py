"""A daemon that is sent damaged messages says so, and gives the table that the sound ones give."""

import urllib.request
from dataclasses import replace

import numpy as np

from relnav.models.records import BroadcastEphemeris, ObservationEpoch
from relnav.products.report.run import write_run_report
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.wire.decisions import End
from support.daemon import running_daemon
from support.messages import observation
from support.missions import small_mission


def with_rows(epoch, rows):
    tables = {key: getattr(epoch, key)[rows] for key in ("code_m", "phase_cycles", "cn0_db_hz", "lock_lost")}
    return replace(epoch, satellites=tuple(epoch.satellites[row] for row in rows), **tables)


def events(daemon, kind):
    return [event for event in daemon.status()["events"] if event["kind"] == kind]


def test_repeated_satellites_and_short_copies_leave_no_trace(flight, tmp_path):
    records = []
    for record in flight.until(40):
        if isinstance(record, ObservationEpoch) and record.spacecraft == flight.chief:
            records += [with_rows(record, [*range(len(record.satellites)), 0]), with_rows(record, [1, 2])]
        else:
            records.append(record)
    with running_daemon(flight.mission, tmp_path) as daemon:
        receipt = daemon.send(records, patient=True)
        (event,) = events(daemon, "data_damaged")
        with urllib.request.urlopen(f"http://{daemon.metrics}/metrics") as page:
            assert b"relnav_messages_damaged_total 80.0" in page.read()
    assert not receipt.refused and len(receipt.warnings) == 80
    assert event["spacecraft"] == flight.chief and "is listed twice" in event["message"]
    table = (tmp_path / "realtime.csv").read_bytes()
    assert table.count(b"\n") >= 40 and flight.table.startswith(table)


def test_conflicting_ephemerides_are_told_once_and_reach_the_report(flight, tmp_path):
    records = flight.until(30)
    sound = next(record for record in reversed(records) if isinstance(record, BroadcastEphemeris))
    rival = replace(sound, mean_anomaly_rad=sound.mean_anomaly_rad + 1e-6)  # 26.6 m along the orbit
    with running_daemon(flight.mission, tmp_path) as daemon:
        daemon.send([*records, rival, sound, rival, End()], patient=True)
        (event,) = events(daemon, "ephemeris_conflict")
    assert event["details"]["satellite"] == sound.satellite and 26 < event["details"]["apart_m"] < 28
    write_run_report(tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert "contradict each other" in report and "Nominal" not in report


def test_the_fuller_epoch_stays_in_force_until_it_is_corrected(tmp_path):
    def in_force():
        with JournalReader(tmp_path / "out") as journal:
            return next(journal.in_time_order("observation", 0, journal.length()))

    mission, whole = small_mission(tmp_path), observation()
    short = with_rows(whole, [0])
    with running_daemon(mission, tmp_path / "out", wait_s=3600) as daemon:
        assert daemon.send([short, whole]).accepted == 2
    with running_daemon(mission, tmp_path / "out", wait_s=3600) as daemon:
        receipt = daemon.send([short])
        assert receipt.duplicates == 1 and "only repeats a part" in receipt.warnings[0][1]
        assert in_force().satellites == whole.satellites
        assert daemon.send([replace(short, code_m=short.code_m + 1)]).accepted == 1
        np.testing.assert_array_equal(in_force().code_m, short.code_m + 1)
