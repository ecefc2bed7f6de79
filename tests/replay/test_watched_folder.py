import gzip
import os
import threading

import pytest

from relnav.models.errors import RelnavError
from relnav.models.records import ClockEpoch, Maneuver, OrbitEpoch
from relnav.protocols.wire.client import Receipt, Refusal
from relnav.replay import folder as folder_module
from relnav.replay.folder import SETTLE_S, UNENDED_SETTLE_S, WatchedFolder
from support.gnss_files import clock_file, observation_file, save, sp3_file

PLAN = "spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s\nb,2021-03-01T10:00:00,20,0,0.01,0.00125\n"


class Rig:
    def __init__(self, folder):
        self.sent, self.now = [], 0.0
        self.watched = WatchedFolder(folder, self.send, ["A", "B"])

    def send(self, records):
        self.sent.append(records)
        return Receipt(len(records))

    def wait(self, seconds=SETTLE_S):
        """What is sent in so many seconds, as a list for each file."""
        self.sent = []
        self.watched.poll(self.now)
        self.now += seconds
        self.watched.poll(self.now)
        return self.sent


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def test_files_are_sent_once_and_the_oldest_first(rig, tmp_path):
    (tmp_path / "a").write_text(PLAN)
    os.utime(save(tmp_path, clock_file(range(0, 300, 30)), "b"), (2000, 2000))
    os.utime(save(tmp_path, sp3_file(range(0, 2700, 900)), "c"), (1000, 1000))
    assert rig.wait(SETTLE_S / 2) == []
    sent = rig.wait(SETTLE_S / 2)
    assert [(type(records[0]), len(records)) for records in sent] == [(OrbitEpoch, 3), (ClockEpoch, 10), (Maneuver, 2)]
    assert sent[2][0].spacecraft == "B" and sent[2][1].maneuvers == (sent[2][0],)
    assert rig.wait(1000) == []


def test_a_number_that_lacks_its_last_digits_is_not_sent(rig, tmp_path):
    (tmp_path / "plan.csv").write_text(PLAN[:-3])
    assert rig.wait(UNENDED_SETTLE_S - 1) == []
    (tmp_path / "plan.csv").write_text(PLAN)
    assert rig.wait()[0][0].delta_v_rtn_m_s[2] == 0.00125
    (tmp_path / "plan.csv").write_text(PLAN.replace("125\n", "5"))  # as some editors save it
    assert rig.wait(UNENDED_SETTLE_S)[0][0].delta_v_rtn_m_s[2] == 0.005


def test_a_stalled_download_sends_nothing_until_it_is_whole(rig, tmp_path, caplog):
    content = gzip.compress("\n".join(clock_file(range(0, 86_400, 30))).encode() + b"\n")
    (tmp_path / "day.clk.gz").write_bytes(content[:-200])
    assert rig.wait() == []
    assert "day.clk.gz: is damaged or cut short" in caplog.text
    (tmp_path / "day.clk.gz").write_bytes(content)
    assert [len(records) for records in rig.wait()] == [2880]


def test_bad_and_foreign_files_are_reported_once_and_hold_nothing_up(rig, tmp_path, caplog):
    (tmp_path / "bad.csv").write_text(PLAN + "B,tomorrow,20,0,0,0\n")
    save(tmp_path, observation_file([0, 30]), "receiver.rnx")
    for name in ("plan.csv.part", ".plan.csv.x7Gq", "~$plan.csv", "good.csv"):
        (tmp_path / name).write_text(PLAN)
    (tmp_path / "old").mkdir()
    (tmp_path / "link").symlink_to("nowhere")
    os.mkfifo(tmp_path / "pipe")
    assert len(rig.wait()) == 1 and rig.wait(1000) == []
    assert len(caplog.records) == 2
    assert "bad.csv, line 3" in caplog.text and "which a watched folder does not take" in caplog.text


def test_a_file_waits_for_the_daemon_and_a_refusal_is_reported(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(folder_module, "POLL_S", 0.001)
    monkeypatch.setattr(folder_module, "SETTLE_S", 0.0)
    (tmp_path / "plan.csv").write_text(PLAN)
    stop, attempts = threading.Event(), []

    def send(records):
        attempts.append(records)
        if len(attempts) < 4:
            raise RelnavError("no acknowledgement")
        stop.set()
        return Receipt(refused=(Refusal(0, "unknown_spacecraft", "no such spacecraft"),))

    WatchedFolder(tmp_path, send).run(stop)
    assert len(attempts) == 4
    assert caplog.text.count("no acknowledgement") == 1 and "1 messages refused: no such spacecraft" in caplog.text
