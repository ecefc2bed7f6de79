"""A correction stream from a capture or a caster to rows, metrics and products. The flight is simulated."""

import json
import shutil
from urllib.request import urlopen

import pytest

from relnav.models.constants import NS_PER_S
from relnav.models.records import BroadcastEphemeris, ClockEpoch, ObservationEpoch, OrbitEpoch, TransmitterAntenna
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.inputs.checking import check_mission
from relnav.protocols.mission.inputs.drafting import draft_mission
from relnav.protocols.mission.inputs.survey import survey_folder
from relnav.protocols.mission.records import mission_records
from relnav.replay.simulator import preset, simulate
from support.corrections import caster, stream_frames
from support.daemon import program, read_rows, run_program, running_daemon, wait_until
from support.level1b_flight import baseline_rms_mm

SCENARIO = preset("grace", seed=5, hours=1.5)
SILENCE_S = (3600, 4200)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """A mission with a capture in place of its orbits and clocks, and the records of the one that has those."""
    path = simulate(tmp_path_factory.mktemp("flight"), SCENARIO)
    records = list(mission_records(load_mission(path)))
    (path.parent / "stream.rtcm3").write_bytes(b"".join(stream_frames(records, *map(SCENARIO.time_ns, SILENCE_S))))
    lines = [line for line in path.read_text().splitlines() if not line.startswith(("orbits", "clocks"))]
    keys = '[gps]\ncorrections = "stream.rtcm3"\ncorrects_centre_of_mass = true'
    (mission := path.parent / "corrected.toml").write_text("\n".join(lines).replace("[gps]", keys))
    return mission, records


def expected_sources():
    return [
        "broadcast" if SILENCE_S[0] + 90 < seconds < SILENCE_S[1] else "corrected" for seconds in range(0, 5401, 10)
    ]


def test_a_capture_replays_through_a_silence_and_gives_a_provisional_product(flight, tmp_path):
    mission, _ = flight
    result = run_program("process", mission, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    for name in ("realtime.csv", "final.csv"):
        rows = read_rows(tmp_path / name)
        assert [row["ephemeris_source"] for row in rows[10:]] == expected_sources()[10:]
        assert {row["status"] for row in rows[300:]} == {"fixed"}
        assert baseline_rms_mm(tmp_path / name, mission.parent / "truth.csv", SCENARIO.time_ns(3000))[3] < 10
    (product,) = (json.loads(path.read_text()) for path in tmp_path.glob("products/*/product.json"))
    assert (product["ephemeris_source"], product["provisional"]) == ("corrected", True)
    page = (tmp_path / "report.html").read_text()
    assert "(provisional)" in page and "corrected, and broadcast at 50 epochs in the final fit" in page


def test_a_caster_feeds_a_daemon_whose_product_is_made_again_from_observed_orbits(flight, tmp_path, monkeypatch):
    mission, records = flight
    monkeypatch.setenv("RELNAV_NTRIP_PASSWORD", "s3cret word")
    capture, last_ns = (mission.parent / "stream.rtcm3").read_bytes(), SCENARIO.time_ns(1800)
    observed = [one for one in records if isinstance(one, ObservationEpoch) and one.time_ns < last_ns + NS_PER_S]

    def latest_product():
        path = max(tmp_path.glob("out/products/2*/product.json"), default=None)
        return json.loads(path.read_text()) if path else {}

    with (
        running_daemon(mission, tmp_path / "out", products=True) as daemon,
        caster({"SSRC00TST0": [capture]}) as (port, _),
    ):
        daemon.send([one for one in records if isinstance(one, BroadcastEphemeris | TransmitterAntenna)])
        source = f"ntrip://pilot@127.0.0.1:{port}/SSRC00TST0"
        with program("bridge", "--corrections", source, "--to", daemon.ingest, "--date", "2020-06-10"):
            daemon.send(observed)
            wait_until(
                lambda: daemon.status()["epochs"] == 181 and daemon.status()["orbit"]["ephemeris_source"] == "corrected"
            )
        assert (
            'relnav_ephemeris_source{source="corrected"} 1.0'
            in urlopen(f"http://{daemon.metrics}/metrics").read().decode()
        )
        assert run_program("finalize", "--wait", "--control", daemon.control).returncode == 0
        assert latest_product()["provisional"]
        assert ["observed orbits"] in daemon.status()["products"]["awaiting"].values()
        daemon.send([one for one in records if isinstance(one, OrbitEpoch | ClockEpoch)])
        assert run_program("finalize", "--wait", "--control", daemon.control).returncode == 0
    assert (latest_product()["ephemeris_source"], latest_product()["provisional"]) == ("observed", False)


def test_check_and_init_know_corrections(flight, tmp_path):
    mission, _ = flight

    def said(path):
        return [(one.level, one.text) for one in check_mission(load_mission(path)) if one.subject == "corrections"]

    (fit, gap, provisional) = said(mission)
    assert (
        fit[0] == "ok" and "centre of mass" in fit[1] and "has a gap from" in gap[1] and "provisional" in provisional[1]
    )
    folder = shutil.copytree(mission.parent, tmp_path / "copy")
    lines = [line for line in mission.read_text().splitlines() if not line.startswith("broadcast")]
    (folder / "bare.toml").write_text("\n".join(lines))
    ((level, text),) = said(folder / "bare.toml")
    assert level == "problem" and "need the navigation messages" in text
    assert 'corrections = "stream.rtcm3"' in draft_mission(survey_folder(folder), folder, folder).text
