from dataclasses import astuple, replace

import numpy as np
import pyrtklib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relnav.models.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from relnav.models.records import BroadcastEphemeris, ObservationEpoch
from relnav.models.time import WEEK_NS, from_iso
from relnav.protocols.formats.gnss import read_navigation
from relnav.protocols.formats.rtcm import Decoder, Framer, describe, read_captures, weeks
from relnav.protocols.formats.rtcm.framing import message_number
from relnav.protocols.formats.text import FormatError
from support.messages import one_of_each
from support.rtcm_messages import MsmEncoder, ephemeris_frame, frame, msm_header

SECOND = 10**9
START_NS = from_iso("2023-06-01T12:00:00")
EPHEMERIS = replace(
    next(record for record in one_of_each() if isinstance(record, BroadcastEphemeris)),
    reference_time_ns=START_NS,
    clock_time_ns=START_NS,
)


def epoch(seconds=0, satellites=("G03", "G32"), start_ns=START_NS):
    code_m = 2.1e7 + 1234.567 * np.arange(len(satellites))[:, None] + np.array([0.0, 3.21]) + 500.0 * seconds
    phase_cycles = (code_m + 12.345) / [L1_WAVELENGTH_M, L2_WAVELENGTH_M]
    cn0_db_hz, lock_lost = np.full(code_m.shape, 45.0), np.zeros(code_m.shape, bool)
    time_ns = start_ns + seconds * SECOND
    return ObservationEpoch("A", time_ns, satellites, ("1C", "2W"), code_m, phase_cycles, cn0_db_hz, lock_lost)


def decoded(*frames, decoder=None):
    decoder = decoder or Decoder(START_NS)
    return [record for payload in Framer().feed(b"".join(frames)) for record in decoder.take("A", payload)]


@pytest.mark.parametrize(
    ("level", "code_m", "phase_m"), [(4, 9e-3, 3e-4), (5, 9e-3, 3e-4), (6, 3e-4, 7e-5), (7, 3e-4, 7e-5)]
)
def test_observations_come_back_to_half_the_resolution(level, code_m, phase_m):
    sent = epoch()
    sent.code_m[0, 1] = sent.phase_cycles[1, 0] = np.nan
    (got,) = decoded(MsmEncoder(level).encode(sent))
    assert (got.time_ns, got.satellites, got.signals) == (sent.time_ns, sent.satellites, sent.signals)
    np.testing.assert_allclose(got.code_m, sent.code_m, rtol=0, atol=code_m)
    np.testing.assert_allclose(got.phase_cycles, sent.phase_cycles, rtol=0, atol=phase_m / L1_WAVELENGTH_M)
    np.testing.assert_array_equal(got.cn0_db_hz, sent.cn0_db_hz)


@pytest.mark.parametrize("level", [4, 7])
def test_a_loss_of_lock_is_seen_even_if_its_message_is_lost(level):
    epochs, encoder = [epoch(seconds) for seconds in range(400)], MsmEncoder(level)
    epochs[50].lock_lost[0, 1] = epochs[110].lock_lost[1, 0] = True
    frames = [encoder.encode(one) for one in epochs]
    del frames[360:370], frames[100:300]  # after the long outage the new lock time is greater than the old
    losses = {
        ((got.time_ns - START_NS) // SECOND, *at)
        for got in decoded(*frames)[2:]
        for at in np.argwhere(got.lock_lost).tolist()
    }
    coarse = {(51, 0, 1), (300, 0, 1)} if level == 4 else {(51, 0, 1)}  # lock times are rounded down
    assert losses == {(50, 0, 1), (300, 1, 0)} | coarse


def test_an_unresolved_half_cycle_is_flagged_and_its_end_is_a_loss_of_lock():
    encoder = MsmEncoder()
    found = decoded(*(encoder.encode(epoch(second), half_cycle=["G32"] * (second < 3)) for second in range(5)))
    assert found[2].half_cycle.tolist() == [[False, False], [True, True]] and found[3].half_cycle is None
    assert [one.lock_lost[:, 0].tolist() for one in found[2:]] == [[False, False], [False, True], [False, False]]
    assert np.isfinite(found[2].phase_cycles).all()


def test_an_epoch_ends_with_its_last_message_of_any_constellation():
    parts = [MsmEncoder().encode(epoch(0, (name,)), more_follows=True) for name in ("G09", "G02")]
    assert decoded(*parts) == []
    (got,) = decoded(*parts, frame(msm_header(1097, START_NS, False)), parts[0], MsmEncoder(4).encode(epoch()))
    assert got.satellites == ("G02", "G09")
    first, second = decoded(*parts, MsmEncoder().encode(epoch(1)))
    assert (first.satellites, second.time_ns) == (("G02", "G09"), START_NS + SECOND)


@given(st.binary(max_size=40), st.integers(1, 200))
def test_frames_are_found_among_noise_in_blocks_of_any_size(noise, size):
    frames = [MsmEncoder().encode(epoch(seconds)) for seconds in range(3)]
    stream, framer = noise + frames[0] + b"\xd3\x03\xff" + frames[1][:-5] + frames[2] + noise, Framer()
    payloads = [payload for at in range(0, len(stream), size) for payload in framer.feed(stream[at : at + size])]
    assert payloads + framer.feed(b"", is_last=True) == [frames[0][3:-3], frames[2][3:-3]]
    assert framer.skipped_bytes == len(stream) - len(frames[0] + frames[2])


@given(st.sampled_from([1019, 1074, 1075, 1076, 1077]), st.binary(max_size=200))
def test_nonsense_under_a_good_checksum_does_not_stop_the_decoder(number, content):
    nonsense = frame([(12, number), *((8, byte) for byte in content)])
    assert decoded(nonsense, MsmEncoder().encode(epoch(7)))[-1].time_ns % WEEK_NS == epoch(7).time_ns % WEEK_NS


def test_the_week_comes_from_an_ephemeris_a_date_or_the_clock(monkeypatch):
    monkeypatch.setattr(weeks, "wall_clock_ns", lambda: START_NS + 500 * WEEK_NS + 20 * SECOND)
    frames = [MsmEncoder().encode(epoch()), ephemeris_frame(EPHEMERIS), MsmEncoder().encode(epoch(1))]

    def times_ns(decoder):
        return [(record.time_ns - START_NS) for record in decoded(*frames, decoder=decoder)]

    assert times_ns(Decoder()) == [SECOND, SECOND]
    assert times_ns(Decoder(START_NS - 1024 * WEEK_NS + 200_000 * SECOND))[0] == -1024 * WEEK_NS
    assert times_ns(Decoder(is_live=True)) == [500 * WEEK_NS, 500 * WEEK_NS + SECOND]


@pytest.mark.parametrize("weeks_behind", [0, 1])
def test_the_end_of_a_week(weeks_behind):
    """An ephemeris for the first moment of a week may carry the number of the week in which it is sent."""
    midnight_ns, encoder = from_iso("2019-04-07T00:00:00"), MsmEncoder()  # also the end of an era of 1024 weeks
    ephemeris = replace(EPHEMERIS, reference_time_ns=midnight_ns, clock_time_ns=midnight_ns)
    message = ephemeris_frame(ephemeris, week=midnight_ns // WEEK_NS - weeks_behind)
    before, after = (encoder.encode(epoch(seconds, start_ns=midnight_ns)) for seconds in (-1, 0))
    got, first, second = decoded(message, before, message, after, decoder=Decoder(midnight_ns - 40_000 * SECOND))
    assert (got.reference_time_ns, got.clock_time_ns, second.time_ns) == (midnight_ns,) * 3
    assert got.time_ns == first.time_ns == midnight_ns - SECOND


def test_captures_that_cannot_be_used(tmp_path):
    (tmp_path / "undated").write_bytes(MsmEncoder().encode(epoch()))
    (tmp_path / "legacy").write_bytes(ephemeris_frame(EPHEMERIS) + frame([(12, 1004), (52, 0)]))
    with pytest.raises(FormatError, match="give the day with --date"):
        read_captures({"A": tmp_path / "undated"}, Decoder())
    with pytest.raises(FormatError, match="holds no GPS MSM4 to MSM7"):
        list(read_captures({"A": tmp_path / "legacy"}, Decoder()))
    assert describe(tmp_path / "legacy")["messages"] == "1 of 1004, 1 of 1019"


def test_real_ephemerides_come_back_as_rinex_gives_them(shared_data):
    """The receivers behind this file scaled some of the broadcast integers in single precision."""
    for sent in list(read_navigation(shared_data / "formats/rinex_nav/brdc1820.10n"))[40:80]:
        heard = MsmEncoder().encode(epoch(start_ns=sent.reference_time_ns))
        got, _ = decoded(ephemeris_frame(sent), heard, decoder=Decoder(sent.time_ns))
        same = replace(got, time_ns=sent.time_ns, accuracy_m=sent.accuracy_m, fit_interval_s=sent.fit_interval_s)
        assert astuple(same)[:4] == astuple(sent)[:4]
        np.testing.assert_allclose(astuple(same)[4:-2], astuple(sent)[4:-2], rtol=1e-7)


def test_a_real_capture_agrees_with_rtklib(shared_data):
    """A Trimble receiver's MSM7, over the end of a GPS week."""
    path = shared_data / "formats/rtcm3/GMSD7_20121014.rtcm3"
    records = list(read_captures({"A": path}, Decoder(from_iso("2012-10-14T12:00:00"))))
    ours = {record.time_ns: record for record in records if isinstance(record, ObservationEpoch)}
    ephemerides = {int(one.satellite[1:]): one for one in records if isinstance(one, BroadcastEphemeris)}
    unix_offset_s, oracle, compared = 315_964_800, pyrtklib.rtcm_t(), 0
    pyrtklib.init_rtcm(oracle)
    oracle.time.time = min(ours) // SECOND + unix_offset_s
    for payload in Framer().feed(path.read_bytes()):
        for byte in frame((8, byte) for byte in payload):
            pyrtklib.input_rtcm3(oracle, byte)
        for theirs in (oracle.obs.data[index] for index in range(oracle.obs.n) if message_number(payload) == 1077):
            our = ours[(theirs.time.time - unix_offset_s) * SECOND]
            at = our.satellites.index(f"G{theirs.sat:02}"), our.signals.index("1C")
            assert (our.code_m[at], our.phase_cycles[at]) == pytest.approx((theirs.P[0], theirs.L[0]), rel=0, abs=1e-6)
            compared += 1
    assert compared > 3000 and len(ephemerides) > 10
    for prn, our in ephemerides.items():
        theirs = oracle.nav.eph[prn - 1]
        pairs = {
            "mean_anomaly_rad": "M0",
            "node_longitude_rad": "OMG0",
            "node_rate_rad_s": "OMGd",
            "clock_bias_s": "f0",
        }
        pairs |= {"radius_sine_m": "crs", "latitude_cosine_rad": "cuc", "inclination_sine_rad": "cis"}
        for our_name, their_name in pairs.items():
            assert getattr(our, our_name) == pytest.approx(getattr(theirs, their_name), rel=1e-12, abs=0)


def test_real_galileo_messages_agree_with_rtklib(shared_data):
    """A caster's 1045, 1046, 1096 and 1097, with the week taken from its ephemerides."""
    path = shared_data / "formats/rtcm3/pygpsdata-NTRIP-USCL00CHL0.log"
    *ephemerides, ours = read_captures({"A": path}, Decoder())
    by_message, compared = {one.message: one for one in ephemerides}, 0
    for payload in Framer().feed(path.read_bytes()):
        if (number := message_number(payload)) not in (1045, 1046, 1097):
            continue
        oracle = pyrtklib.rtcm_t()
        pyrtklib.init_rtcm(oracle)
        oracle.time.time = ours.time_ns // SECOND + 315_964_800
        for byte in frame((8, byte) for byte in payload):
            pyrtklib.input_rtcm3(oracle, byte)
        first = pyrtklib.satid2no("E01")
        for theirs in (oracle.obs.data[index] for index in range(oracle.obs.n)):
            row = ours.satellites.index(f"E{theirs.sat - first + 1:02}")
            for band, signal in enumerate(("1C", "7Q", "5Q")):
                at = row, ours.signals.index(signal)
                assert (ours.code_m[at], ours.phase_cycles[at]) == pytest.approx(
                    (theirs.P[band], theirs.L[band]), abs=1e-6
                )
            compared += 1
        if number != 1097:
            our = by_message["FNAV" if number == 1045 else "INAV"]
            slots = (oracle.nav.eph[index] for index in range(oracle.nav.n))
            (theirs,) = (one for one in slots if one.sat == first + int(our.satellite[1:]) - 1)
            times_s = [time_ns // SECOND + 315_964_800 for time_ns in (our.reference_time_ns, our.clock_time_ns)]
            assert (*times_s, our.health, our.issue_of_data) == (
                theirs.toe.time,
                theirs.toc.time,
                theirs.svh,
                theirs.iode,
            )
            names = "f0 f1 f2 tgd A e M0 deln omg i0 idot OMG0 OMGd cuc cus crc crs cic cis".split()  # noqa: SIM905
            expected = {name: getattr(theirs, name) for name in names} | {"tgd": theirs.tgd[0], "A": theirs.A**0.5}
            assert astuple(our)[8:-2] == pytest.approx(tuple(expected.values()), rel=1e-12, abs=0)
            assert (our.group_delay_e5b_s, our.accuracy_m) == pytest.approx((theirs.tgd[1], 3.12), rel=1e-12, abs=0)
    assert compared == 7 and len(by_message) == 3
