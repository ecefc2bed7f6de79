"""One bad value costs one value. The expected message is the sound one with that value taken out."""

import msgpack
import numpy as np
import pytest

from relnav.protocols.wire.limits import WireError
from relnav.protocols.wire.messages import decode, encode
from support.messages import START_NS, clock, orbit, plain

SOUND = {
    "observation": {
        **{"type": "observation", "spacecraft": "A", "time_ns": START_NS, "signals": ["1C", "2W"]},
        "code_m": [[2.1e7, 2.2e7], [2.3e7, None], [2.4e7, 2.5e7]],
        "phase_cycles": [[1.1e8, 8.6e7], [1.2e8, None], [1.3e8, 8.8e7]],
        "cn0_db_hz": [[48.0, 41.0], [39.0, None], [45.0, 40.0]],
        "lock_lost": [[False, True], [False, False], [True, False]],
    },
    "orbit": encode(orbit()) | {"position_itrf_m": (2.6e7 * np.eye(3)).tolist(), "clock_s": [1e-4, None, 3e-4]},
    "clock": encode(clock()) | {"clock_s": [1e-4, None, 3e-4]},
    "correction": {
        **{"type": "correction", "kind": "orbit", "time_ns": START_NS, "epoch_ns": START_NS, "interval_s": 5},
        **{"provider": 1, "issue": 1, "values": np.eye(3, 6).tolist(), "issues_of_data": [4, 5, 6]},
    },
}
TABLES = ("code_m", "phase_cycles", "cn0_db_hz", "lock_lost", "position_itrf_m", "clock_s", "values", "issues_of_data")


def message(kind, rows=(0, 1, 2)):
    fields = SOUND[kind] | {"satellites": ["G01", "G02", "G03"]}
    chosen = {key: [fields[key][row] for row in rows] for key in ("satellites", *TABLES) if key in fields}
    return msgpack.unpackb(msgpack.packb(fields | chosen))


def mended(fields, packed=False):
    for key in ("code_m", "phase_cycles", "cn0_db_hz", "values") * packed:
        fields = fields | {key: np.array(fields[key], float).tobytes()} if key in fields else fields
    flaws = []
    return plain(decode(fields, flaws)), " ".join(flaws)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("key", "value"), [("code_m", 1e15), ("phase_cycles", -1e300), ("cn0_db_hz", 101), ("cn0_db_hz", -1.0)]
)
def test_an_impossible_observation_is_missing(key, value, packed):
    spoiled, expected = message("observation"), message("observation")
    spoiled[key][2][1], expected[key][2][1] = value, None
    found, flaws = mended(spoiled, packed)
    assert (found, "") == mended(expected) and f"{key} of 'G03' is impossible" in flaws


@pytest.mark.parametrize("kind", ["orbit", "clock"])
def test_an_impossible_clock_is_missing(kind):
    found, flaws = mended(message(kind) | {"clock_s": [1e-4, 999_999.999999, 3e-4]})
    assert found == mended(message(kind))[0] and "clock_s of 'G02'" in flaws


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("orbit", "position_itrf_m", [0.0, 0.0, 0.0]),
        ("orbit", "position_itrf_m", [1e300, 0.0, 2e7]),
        ("correction", "values", [5e3] * 6),
        *((kind, "satellites", "G00") for kind in SOUND),
    ],
)
def test_an_impossible_row_costs_its_satellite(kind, key, value):
    spoiled = message(kind)
    spoiled[key][0] = value
    found, flaws = mended(spoiled)
    assert found == mended(message(kind, (1, 2)))[0] and "the satellite is left out" in flaws


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kind", SOUND)
def test_a_satellite_twice(kind, packed):
    found, flaws = mended(message(kind, (0, 1, 2, 1)), packed)
    assert found == mended(message(kind))[0] and "'G02' is listed twice; the copy" in flaws
    found, flaws = mended(message(kind) | {"satellites": ["G01", "G02", "G01"]}, packed)
    assert found == mended(message(kind, (1,)))[0] and "both are left out" in flaws


@pytest.mark.parametrize(
    "change",
    [
        {"code_m": [[2e13, 2e13], [2e13, None], [2e13, 2e13]]},
        {"code_m": [[2e13, 2e7, 2e7], [2e7, 2e7, 2e7]]},
        {"code_m": [[2e13], [2e7], [2e7]]},
        {"satellites": ["G01", "G02", "G02"], "time_ns": "now"},
    ],
    ids=["wrong units", "transposed", "too narrow", "another fault"],
)
def test_a_fault_of_the_program_is_still_refused(change):
    with pytest.raises(WireError):
        decode(message("observation") | change)
