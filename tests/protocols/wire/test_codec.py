import json
import math
import re
from dataclasses import asdict, replace
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from relnav.models.formation import formation_from
from relnav.models.records import ObservationEpoch
from relnav.protocols.wire import envelope, limits
from relnav.protocols.wire.limits import WireError
from relnav.protocols.wire.messages import FORMATION, SCHEMAS, decode, encode
from support.messages import later_types, observation, one_of_each, plain

HERE = Path(__file__).parent


def through_the_wire(fields):
    request = envelope.unpack(envelope.pack(fields))
    envelope.check_version(request)
    return decode(request)


@pytest.mark.parametrize("message", one_of_each() + later_types(), ids=lambda message: type(message).__name__)
def test_every_type_survives_bit_for_bit(message):
    assert plain(through_the_wire(encode(message))) == plain(message)


def test_stored_requests_of_version_1_still_mean_the_same():
    # version_1.msgpack is `one_of_each` as the first release took it, with the observation in lists and then packed.
    # It must never be written again.
    requests = list(msgpack.Unpacker((HERE / "version_1.msgpack").open("rb")))
    assert [request.pop("version") for request in requests] == [1] * (len(one_of_each()) + 1)
    assert plain([decode(request) for request in requests]) == plain([*one_of_each(), observation()])


def test_the_manual_names_every_type_field_and_reason():
    manual = (HERE.parents[2] / "docs/protocol.md").read_text()
    for name, (_, fields, *_) in SCHEMAS.items():
        [row] = re.findall(rf"^\| `{name}` \|.*", manual.partition("## Publications")[0], re.MULTILINE)
        assert [field for field in fields if f"`{field}`" not in row] == []
    assert [reason for reason in limits.REASONS if f"| `{reason}` |" not in manual] == []


@st.composite
def observations(draw):
    satellites = draw(st.lists(st.sampled_from(["G01", "G32", "G63", "E05", "R24"]), unique=True))
    signals = draw(st.lists(st.sampled_from(["1C", "1W", "2W", "5Q"]), unique=True))
    shape = (len(satellites), len(signals))
    bounds = ((-1e9, 1e9), (-1e11, 1e11), (0, 99))
    tables = [draw(arrays(float, shape, elements=st.floats(*bound) | st.just(math.nan))) for bound in bounds]
    time_ns = draw(st.integers(0, limits.MAX_TIME_NS - 1))
    return ObservationEpoch("A", time_ns, tuple(satellites), tuple(signals), *tables, draw(arrays(bool, shape)))


@given(observations())
def test_any_observation_survives_bit_for_bit(epoch):
    assert plain(through_the_wire(encode(epoch))) == plain(epoch)


def test_signal_strength_and_lock_flags_may_be_left_out():
    fields = encode(observation())
    del fields["cn0_db_hz"], fields["lock_lost"]
    epoch = through_the_wire(fields)
    assert np.isnan(epoch.cn0_db_hz).all() and epoch.lock_lost.tolist() == [[False, False]] * 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"code_m": [[math.nan, 1.0], [1.0, None]]}, "code_m must hold finite"),
        ({"phase_cycles": [[math.inf, 1.0], [1.0, 1.0]]}, "phase_cycles must hold finite"),
        ({"code_m": [["1.0", 1.0], [1.0, 1.0]]}, "code_m must hold finite"),
        ({"code_m": [[True, 1.0], [1.0, 1.0]]}, "code_m must hold finite"),
        ({"code_m": [[[1.0], [1.0]], [[1.0], [1.0]]]}, "code_m must hold finite"),
        ({"code_m": [[1.0], [1.0, 1.0]]}, "equal length"),
        ({"code_m": [[1.0, 1.0]]}, r"shape \[2, 2\]"),
        ({"code_m": bytes(24)}, r"shape \[2, 2\]"),
        ({"code_m": bytes(33)}, "little-endian doubles"),
        ({"code_m": np.full(4, -np.inf).tobytes()}, "little-endian doubles"),
        ({"lock_lost": bytes([0, 4, 0, 0])}, "bytes of 0 or 1"),
        ({"code_m": []}, r"shape \[2, 2\]"),
        ({"lock_lost": [[0, 4], [0, 0]]}, "lock_lost must hold only values of type bool"),
        ({"time_ns": 1.5e18}, "time_ns must be an integer"),
        ({"time_ns": 2**63}, "time_ns must be an integer"),
        ({"satellites": ["G07", "G07"]}, "different names"),
        ({"satellites": ["G00", "G64"]}, "different names"),
        ({"satellites": ["G07", ["G08"]]}, "different names"),
        ({"satellites": [f"E{number:02}" for number in range(1, 66)]}, "at most 64"),
        ({"spacecraft": "A\n\x1b[2J"}, "printable text"),
        ({"phase_cycle": []}, "has no field 'phase_cycle'"),
        ({"type": "Observation"}, "type must be one of"),
    ],
)
def test_a_bad_field_is_named(change, cause):
    with pytest.raises(WireError, match=cause) as refusal:
        through_the_wire(encode(observation()) | change)
    assert refusal.value.reason == "invalid"


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (b"", "malformed"),
        (b"\xc1", "malformed"),
        (msgpack.packb([1]), "malformed"),
        (msgpack.packb({}) + b"\x00", "malformed"),
        (b"\x81\xa1\xff\x01", "malformed"),  # a key that is not UTF-8
        (b"\x81\x90\x01", "malformed"),  # a list as a key
        (b"\x91" * 100_000, "malformed"),
        (b"\xdc\x7f\xff" * 1000, "malformed"),  # lists that claim 32767 items each
        (b"\xdb\xff\xff\xff\xff", "malformed"),  # a text that claims 4 GB
        (msgpack.packb({"a": msgpack.ExtType(3, b"x")}), "malformed"),
        (bytes(limits.MAX_REQUEST_BYTES + 1), "too_large"),
    ],
    ids=lambda value: value[:6].hex() if isinstance(value, bytes) else value,
)
def test_a_bad_frame_is_refused(frame, reason):
    with pytest.raises(WireError) as refusal:
        envelope.unpack(frame)
    assert refusal.value.reason == reason


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=3) | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=6,
)


@settings(max_examples=400)
@given(st.sampled_from(one_of_each()), st.data())
def test_a_message_with_any_value_anywhere_is_refused_or_sound(message, data):
    fields = parent = msgpack.unpackb(msgpack.packb(encode(message)))
    key = data.draw(st.sampled_from(list(fields)))
    while isinstance(parent[key], list | dict) and parent[key] and data.draw(st.booleans()):
        parent = parent[key]
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
    parent[key] = data.draw(ANYTHING)
    try:
        decoded = through_the_wire(fields)
    except WireError as refusal:
        assert refusal.reason in limits.REASONS and str(refusal).isprintable()
    else:
        assert not re.search(r"[\[ ]-?(nan|inf)[,\]}]", repr(fields))
        assert plain(through_the_wire(encode(decoded))) == plain(decoded)


def test_a_formation_from_a_released_product_equals_the_same_one_today():
    formation = next(one.formation for one in one_of_each() if hasattr(one, "formation"))
    today = json.loads(json.dumps(asdict(formation)))
    released = json.loads(json.dumps(FORMATION.encode(formation)))
    assert "systems" in today.keys() - released.keys()
    assert formation_from(released) == formation_from(today) == formation


def test_later_fields_survive_and_are_written_only_when_set():
    epoch = observation()
    known = {type(message).__name__: message for message in one_of_each()}
    antenna, configuration = known["TransmitterAntenna"], known["Configuration"]
    pattern = replace(antenna.pattern, variation_m=np.zeros((3, 1, 4)))
    members = tuple(replace(one, antenna_l5_m=(0.0, 0.1, -0.2)) for one in configuration.formation.spacecraft)
    for message in (
        replace(epoch, half_cycle=np.eye(2, dtype=bool)),
        replace(known["BroadcastEphemeris"], satellite="E11", message="INAV", group_delay_e5b_s=1e-9),
        replace(antenna, satellite="E11", bands=("1", "5", "7"), offset_body_m=np.ones((3, 3)), pattern=pattern),
        replace(configuration, formation=replace(configuration.formation, spacecraft=members, systems=("G",))),
    ):
        assert plain(through_the_wire(encode(message))) == plain(message)
    stored = list(msgpack.Unpacker((HERE / "version_1.msgpack").open("rb")))
    assert [{"version", *encode(message)} for message in one_of_each()] == [set(request) for request in stored[:-1]]
    for message, change, cause in (
        (epoch, {"half_cycle": bytes(3)}, "half_cycle must have the shape"),
        (antenna, {"bands": ["1", "5", "7"]}, "offset_body_m must have the shape"),
        (known["BroadcastEphemeris"], {"message": "INAV"}, "is Galileo's"),
    ):
        with pytest.raises(WireError, match=cause):
            through_the_wire(encode(message) | change)
