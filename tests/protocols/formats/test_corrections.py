"""State-space corrections, against an encoder of our own and three decoders of others."""

import gzip
import io
from collections import Counter

import numpy as np
import pyrtcm
import pyrtklib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relnav.models.records import BroadcastEphemeris, Correction
from relnav.models.time import from_iso
from relnav.protocols.formats.rtcm import Decoder, Framer, describe, first_correction_ns, read_corrections, weeks
from relnav.protocols.formats.rtcm.corrections import message_name
from relnav.protocols.formats.text import FormatError
from relnav.protocols.wire.limits import WireError
from relnav.protocols.wire.messages import decode, encode
from support.corrections import NUMBERS, correction_frame
from support.rtcm_messages import frame

SECOND = 10**9
NOW_NS = from_iso("2023-03-25T23:59:55")  # five seconds before a week ends
ORBIT, CLOCK = (1.2345, -2.5, 0.4, -1e-4, 2e-4, -4e-5), (-0.7, 3e-4, -4e-6)
CAPTURES = [
    "has-idd-2023-229/idd2023229c.rtc.gz",
    "igs-2026-188/SSRA03IGS0_2026188140760_3epoch.rtcm3.gz",
    "madoca-2025-091/madocalib_2025091A.204.rtcm3.gz",
    *(f"short/{name}.rtcm.gz" for name in ("20210101jaxamdc", "bds-clk", "clk", "separate_clk_orbit")),
    *(f"short/pygpsdata-NTRIP-{name}.log.gz" for name in ("1300-1302", "4076")),
]


def decoded(*frames, decoder=None):
    decoder = decoder or Decoder(NOW_NS, corrections={"": False})
    return [record for payload in Framer().feed(b"".join(frames)) for record in decoder.take("", payload)]


def payloads(path):
    return Framer().feed(gzip.decompress(path.read_bytes()), is_last=True)


@pytest.mark.parametrize("igs", [False, True])
@pytest.mark.parametrize("system", "GE")
def test_every_kind_is_read_and_survives_the_wire(system, igs):
    rows = {"orbit": (77, *ORBIT), "clock": CLOCK, "combined": (77, *ORBIT, *CLOCK), "high_rate_clock": (-0.0123,)}
    rows |= {"accuracy": (0o32,), "code_bias": [(2, -1.23), (31, 5.0)]}
    records = decoded(*(correction_frame(kind, NOW_NS, {9: row}, system, igs) for kind, row in rows.items()))
    expected = [ORBIT, CLOCK, ORBIT, CLOCK, [-0.0123], [0.0395], [-1.23]]  # class 3, value 2 is 27 * 1.5 - 1 mm
    for record, values in zip(map(decode, map(encode, records)), expected, strict=True):
        assert (record.time_ns, record.interval_s, record.satellites) == (NOW_NS, 5.0, (f"{system}09",))
        assert (record.provider, record.issue) == (16 * 258 + 1, 3)
        assert record.values[0] == pytest.approx(values, abs=1e-12)
    assert records[0].issues_of_data.tolist() == [77]
    assert records[-1].signals == ("1W" if system == "G" else "1C",)


def test_times_pass_the_end_of_a_week_and_never_go_back():
    """Real streams repeat biases under a tag that is half a day old."""
    tags = [("clock", 0), ("clock", 10), ("clock", 5), ("code_bias", -43_200), ("clock", 15)]
    rows = {"clock": {1: CLOCK}, "code_bias": {1: [(0, 1.0)]}}
    records = decoded(*(correction_frame(kind, NOW_NS + at * SECOND, rows[kind]) for kind, at in tags))
    assert [(one.epoch_ns - NOW_NS) // SECOND for one in records] == [at for _, at in tags]
    assert [(one.time_ns - NOW_NS) // SECOND for one in records] == [0, 10, 10, 10, 15]


def test_a_live_correction_counts_from_when_it_is_heard(monkeypatch):
    monkeypatch.setattr(weeks, "wall_clock_ns", lambda: NOW_NS + 23 * SECOND)
    live = Decoder(is_live=True, corrections={"": True})
    (record,) = decoded(correction_frame("orbit", NOW_NS, {1: (1, *ORBIT)}), decoder=live)
    assert (record.epoch_ns, record.time_ns, record.is_centre_of_mass) == (NOW_NS, NOW_NS + 23 * SECOND, True)


def test_what_cannot_be_used_is_counted():
    decoder, clock = Decoder(NOW_NS, corrections={"": False}), correction_frame("clock", NOW_NS, {1: CLOCK, 2: CLOCK})
    frames = [correction_frame("orbit", NOW_NS, {1: (1, *ORBIT)}, igs=igs, regional=True) for igs in (False, True)]
    frames += [frame((8, byte) for byte in clock[3:-6]), frame([(12, 1265), (60, 0)]), frame([(12, 4076), (11, 201)])]
    assert not decoded(*frames, decoder=decoder)
    assert decoder.passed_over == {
        "orbit corrections in a regional frame": 2,
        **dict.fromkeys(("malformed messages 1058", "messages 1265", "messages 4076.201"), 1),
    }


@given(st.sampled_from([number for numbers in NUMBERS.values() for number in numbers[:2]] + [4076]), st.binary())
def test_any_bytes_give_valid_records_or_none(number, content):
    for record in decoded(frame([(12, number), *((8, byte) for byte in content[:1000])])):
        decode(encode(record))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"issues_of_data": None}, "issues_of_data belongs to kind orbit"),
        ({"values": [[1.0] * 3] * 2}, "must have the shape"),
        ({"values": [[None] * 6] * 2}, "may not be nil"),
        ({"satellites": ["G01", "E01"]}, "of one constellation"),
        ({"satellites": [f"E{prn:02}" for prn in range(1, 65)]}, "at most 63"),
        ({"time_ns": 0}, "cannot be before"),
    ],
)
def test_the_wire_refuses_what_makes_no_sense(change, message):
    (record,) = decoded(correction_frame("orbit", NOW_NS, dict.fromkeys((1, 2), (1, *ORBIT))))
    with pytest.raises(WireError, match=message):
        decode(encode(record) | change)


def test_a_capture_without_corrections_is_refused_early(tmp_path):
    (tmp_path / "capture").write_bytes(frame([(12, 1005), (20, 0)]) * 2000 + correction_frame("clock", 0, {1: CLOCK}))
    with pytest.raises(FormatError, match=r"no orbit or clock corrections .* first 2000 frames"):
        first_correction_ns(tmp_path / "capture", NOW_NS)


@pytest.mark.parametrize("name", CAPTURES)
def test_real_captures_agree_with_rtklib(shared_data, name):
    """Every correction is counted, and every twentieth message compared value by value."""
    path, oracle, decoder = (
        shared_data / "real/corrections" / name,
        pyrtklib.rtcm_t(),
        Decoder(NOW_NS, corrections={"": False}),
    )
    pyrtklib.init_rtcm(oracle)
    theirs, ours, compared = Counter(), Counter(), 0
    for payload in payloads(path):
        kind = message_name(payload)
        if kind in ("1019", "1046"):
            continue
        status = [pyrtklib.input_rtcm3(oracle, byte) for byte in frame((8, byte) for byte in payload)][-1]
        is_ours = 1057 <= float(kind) <= 1062 or 1240 <= float(kind) <= 1245 or kind[:7] in ("4076.02", "4076.06")
        theirs[kind] += is_ours and status >= 0 and len(payload) > 9  # or else it names no satellite
        records = decoder.take("", payload)
        ours[kind] += bool(records)
        for record in records if ours[kind] % 20 == 1 else ():
            for row, satellite in enumerate(record.satellites):
                known = oracle.ssr[pyrtklib.satid2no(satellite) - 1]
                assert record.values[row].tolist() == pytest.approx(
                    rtklib_values(known, record, row), abs=1e-6, nan_ok=True
                )
                compared += 1
    assert +ours == +theirs and compared > 40


def rtklib_values(known, record, row):
    match record.kind:
        case "orbit":
            assert known.iode == record.issues_of_data[row] and known.udi[0] == record.interval_s
            return [part[axis] for part in (known.deph, known.ddeph) for axis in range(3)]
        case "clock":
            return [known.dclk[power] for power in range(3)]
        case "high_rate_clock":
            return [known.hrclk]
        case "accuracy":
            return [(3 ** (known.ura // 8) * (1 + known.ura % 8 / 4) - 1) / 1000 if known.ura else np.nan]
    # It holds zero for no bias, and has an older table for L1C and for the sums of pilot and data.
    pairs = zip(record.signals, record.values[row], strict=True)
    return [
        bias if np.isnan(bias) or signal in ("1S", "1X", "5X", "7X") else known.cbias[pyrtklib.obs2code(signal) - 1]
        for signal, bias in pairs
    ]


@pytest.mark.parametrize("name", [CAPTURES[1], *CAPTURES[3:4], *CAPTURES[-3:]])
def test_inspect_counts_as_pyrtcm_does(shared_data, name):
    path = shared_data / "real/corrections" / name
    reader = pyrtcm.RTCMReader(io.BytesIO(gzip.decompress(path.read_bytes())), parsed=False)
    theirs = Counter(int.from_bytes(raw[3:5]) >> 4 for raw, _ in reader)
    ours = Counter()
    for count, _, kind in map(str.split, describe(path)["messages"].split(", ")):
        ours[int(float(kind))] += int(count)
    assert ours == theirs


def test_the_igs_format_agrees_with_cssrlib():
    """pyrtcm has two fields of this message the wrong way round, so it gets a second opinion."""
    oracle = pytest.importorskip("cssrlib.rtcm").rtcm()
    content = correction_frame("orbit", NOW_NS, {9: (77, *ORBIT)}, igs=True)
    oracle.week = 2254
    oracle.decode(content, len(content) - 3)
    assert np.abs(oracle.lc[0].dorb[9]) == pytest.approx(np.abs(decoded(content)[0].values[0, :3]))


def test_ephemerides_in_a_stream_tell_its_week_and_come_first(shared_data):
    path = shared_data / "real/corrections" / CAPTURES[0]
    first_ns = first_correction_ns(path, near_ns=0)
    assert first_ns == from_iso("2023-08-17T01:59:12")
    records = read_corrections(path, first_ns)
    early = [next(records) for _ in range(100)]
    assert {type(record) for record in early} == {BroadcastEphemeris, Correction}
    assert all(
        abs(record.time_ns - first_ns) < 200 * SECOND for record in early if getattr(record, "kind", "") != "code_bias"
    )
