"""RINEX observations. Expected values are those written into each file, or come from the twin or from sidereon."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from relnav.protocols.formats.gnss import read_observations
from relnav.protocols.formats.text import FormatError, Notes
from support.gnss_files import epoch_2, epoch_3, gps_ns, label, observation_header, save, types_2, types_3

NAN = np.nan
both_versions = pytest.mark.parametrize(
    ("version", "types", "epoch"),
    [(2.11, types_2("C1 L1"), epoch_2), (3.04, types_3("C1C L1C"), epoch_3), (4.01, types_3("C1C L1C"), epoch_3)],
    ids=["2", "3", "4"],
)


def read(folder, version, header, *epochs, notes=None):
    lines = observation_header(version, *header) + [line for epoch in epochs for line in epoch]
    return list(read_observations(save(folder, lines), "A", notes))


def event(version, flag, records):
    return [f"{'>' if version >= 3 else ' ':<{31 if version >= 3 else 28}}{flag}{len(records):3}", *records]


@both_versions
def test_a_plain_epoch(tmp_path, version, types, epoch):
    (found,) = read(tmp_path, version, types, epoch(59.999_64, {"G07": (21_000_000.125, 110_000_000.5)}))
    assert (found.spacecraft, found.time_ns) == ("A", gps_ns() + 59_999_640_000)
    assert (found.satellites, found.signals) == (("G07",), ("1C",))
    assert (found.code_m[0, 0], found.phase_cycles[0, 0]) == (21_000_000.125, 110_000_000.5)
    assert np.isnan(found.cn0_db_hz[0, 0]) and not found.lock_lost[0, 0]


@both_versions
def test_events_with_a_blank_date_and_new_types(tmp_path, version, types, epoch):
    swapped = types_2("L1 S1 C1") if version < 3 else types_3("L1C S1C C1C")
    found = read(
        tmp_path,
        version,
        types,
        epoch(0, {"G07": (1.0, 2.0)}),
        event(version, 2, []),
        event(version, 4, [label("> 2021 looks like an epoch", "COMMENT"), *swapped]),
        epoch(10, {"G07": (3.0, 45.0, 4.0)}),
        epoch(10, {"G07": (7.0, None, None)}, flag=6),
        epoch(15, {}, flag=5),
        epoch(20, {"G07": (5.0, 46.0, 6.0)}, flag=1),
    )
    assert [(one.code_m[0, 0], one.phase_cycles[0, 0]) for one in found] == [(1, 2), (4, 3), (6, 5)]
    assert [one.lock_lost[0, 0] for one in found] == [False, False, True]


@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize(("version", "epoch"), [(2.11, epoch_2), (3.04, epoch_3)])
def test_a_wrong_count_of_types_gives_way_to_the_list(tmp_path, caplog, version, epoch, count):
    types = types_2("C1 L1", count) if version < 3 else types_3("C1C L1C", count)
    (found,) = read(tmp_path, version, types, epoch(0, {"G07": (1.0, 2.0), "G08": (3.0, 4.0)}))
    assert_array_equal(found.phase_cycles, [[2], [4]])
    assert f"line 2: announces {count} observation types but lists 2" in caplog.text


@both_versions
def test_more_values_than_types_are_refused(tmp_path, version, types, epoch):
    with pytest.raises(FormatError, match="line 5: has more values than the 2 types"):
        read(tmp_path, version, types, epoch(0, {"G07": (1.0, 2.0, 3.0)}))


@both_versions
def test_blank_zero_negative_and_bare_numbers(tmp_path, version, types, epoch):
    records = {
        "G01": ("          .125", "         -.250"),
        "G02": (None, -123_456_789.001),
        "G03": (0.0, None),
        "G04": (None, None),
        "G05": ("          45.5", "           0.0"),
    }
    (found,) = read(tmp_path, version, types, epoch(0, records))
    assert_array_equal(found.code_m[:, 0], [0.125, NAN, NAN, NAN, 45.5])
    assert_array_equal(found.phase_cycles[:, 0], [-0.25, -123_456_789.001, NAN, NAN, NAN])


@given(st.lists(st.integers(-(10**12) + 1, 10**13 - 1).filter(bool), min_size=1, max_size=30))
def test_every_number_is_what_python_makes_of_its_text(tmp_path_factory, thousandths):
    fields = [f"{number / 1000:14.3f}" for number in thousandths]
    records = {f"G{prn:02}": (field,) for prn, field in enumerate(fields, 1)}
    (found,) = read(tmp_path_factory.getbasetemp(), 3.04, types_3("L1C"), epoch_3(0, records))
    assert found.phase_cycles[:, 0].tolist() == [float(field) for field in fields]


@pytest.mark.parametrize(
    "field",
    ["   21000000.125", " 21000000.1251", "  2100 000.125", "  21O00000.125", "           nan", "  2100-000.125"],
)
def test_a_shifted_or_garbled_number_is_refused_with_its_line(tmp_path, field):
    with pytest.raises(FormatError, match="line 6: "):
        read(tmp_path, 3.04, types_3("C1C L1C"), epoch_3(0, {"G01": (1.0, 2.0), "G02": (field, 2.0)}))


def test_unknown_codes_and_other_constellations_are_passed_over(tmp_path):
    notes = Notes()
    header = types_3("X1  C1C L9Z D1C L1? " + "I1 " * 9 + "L2W") + types_3("C1X", system="E")
    records = {"E11": (9.0,), "G07": (9.0, 1.0, *[9.0] * 12, 2.0), "R01": (9.0,)}
    (found,) = read(tmp_path, 3.04, header, epoch_3(0, records), notes=notes)
    assert (found.satellites, found.signals) == (("E11", "G07"), ("1C", "1X", "2W"))
    assert_array_equal(found.code_m, [[NAN, 9, NAN], [1, NAN, NAN]])
    assert_array_equal(found.phase_cycles, [[NAN, NAN, NAN], [NAN, NAN, 2]])
    assert notes.passed_over == {"GLONASS observations": 1}


def test_over_twelve_satellites_and_over_nine_types_in_version_2(tmp_path):
    names = [f"R{prn:02}" for prn in range(1, 12)] + [f" {prn:2}" for prn in range(1, 15)]
    records = {name: (*[None] * 9, float(place), 40.0) for place, name in enumerate(names)}
    header = types_2("C1 P1 P2 C2 D1 D2 L2 S2 L5 L1 S1")
    first, second = read(tmp_path, 2.11, header, epoch_2(0, records), epoch_2(30, records))
    assert second.satellites == first.satellites == tuple(f"G{prn:02}" for prn in range(1, 15))
    assert_array_equal(second.phase_cycles[:, second.signals.index("1C")], range(11, 25))


@pytest.mark.parametrize(
    ("version", "header", "epoch", "expected"),
    [
        (3.04, [*types_3("C1C L1C"), label("G  100   1 L1C", "SYS / SCALE FACTOR")], epoch_3, (500, 7)),
        (3.04, [label("G   10", "SYS / SCALE FACTOR"), *types_3("C1C L1C")], epoch_3, (50, 70)),
        (3.04, [*types_3("C1C L1C"), label("R   10", "SYS / SCALE FACTOR")], epoch_3, (500, 700)),
        (2.2, [*types_2("C1 L1"), label("    10     1    L1", "OBS SCALE FACTOR")], epoch_2, (500, 70)),
    ],
)
def test_scale_factors(tmp_path, version, header, epoch, expected):
    (found,) = read(tmp_path, version, header, epoch(0, {"G07": (500.0, 700.0)}))
    assert (found.code_m[0, 0], found.phase_cycles[0, 0]) == expected


@both_versions
def test_a_file_cut_anywhere_in_its_last_epoch_never_gives_a_wrong_value(tmp_path, version, types, epoch):
    records = {"G07": (21_000_000.125, 110_000_000.625), "G18": (22_000_000.125, 120_000_000.625)}
    start = "\n".join(observation_header(version, *types) + epoch(0, records)) + "\n"
    last = "\n".join(epoch(10, records))
    for size in range(len(last)):
        (tmp_path / "cut").write_text(start + last[:size])
        first, *rest = read_observations(tmp_path / "cut", "A")
        for found in rest:
            assert found.satellites == first.satellites
            assert ((found.phase_cycles == first.phase_cycles) | np.isnan(found.phase_cycles)).all()
            assert ((found.code_m == first.code_m) | np.isnan(found.code_m)).all()


@both_versions
def test_a_missing_line_inside_the_file_is_refused(tmp_path, version, types, epoch):
    records = {"G07": (1.0, 2.0), "G08": (3.0, 4.0)}
    with pytest.raises(FormatError, match=r"line \d: "):
        read(tmp_path, version, types, epoch(0, records)[:-1], epoch(10, records), epoch(20, records))


def test_loss_of_lock_bits(tmp_path):
    digits = "0451 226 "  # 4 is anti-spoofing; 2 marks a phase that may be off by half a cycle
    epochs = [epoch_3(time, {"G07": (f"{1:14.3f}{digit}",)}) for time, digit in enumerate(digits)]
    found = read(tmp_path, 3.04, types_3("L1C"), *epochs)
    assert [time for time, one in enumerate(found) if one.lock_lost[0, 0]] == [2, 3, 5, 8]
    assert [time for time, one in enumerate(found) if one.half_cycle is not None] == [5, 6, 7]


def test_wavelength_factors_flag_half_cycles_and_bit_1_reverses_them(tmp_path):
    factors = [label(content, "WAVELENGTH FACT L1/2") for content in ("     1     2", "     2     1     2   G 9   G12")]
    records = {"G07": (1.0, 2.0), "G08": (1.0, f"{2:14.3f}2"), "G09": (1.0, 2.0), "G12": ("", 2.0)}
    (found,) = read(tmp_path, 2.11, factors + types_2("L1 L2"), epoch_2(0, records))
    assert found.half_cycle.tolist() == [[False, True], [False, False], [True, False], [False, False]]


def test_the_types_of_jpl(tmp_path):
    (found,) = read(tmp_path, 2.2, types_2("L1 L2 C1 P1 P2 LA SA"), epoch_2(0, {" 07": (1, 2, 3, 4, 5, 6, 141.421)}))
    assert found.signals == ("1C", "1W", "2W")
    assert_array_equal([found.code_m[0], found.phase_cycles[0]], [[3, 4, 5], [6, 1, 2]])
    assert_allclose(found.cn0_db_hz[0, 0], 40.0, atol=1e-4)  # C/N0 is half the square of the voltage ratio


@pytest.mark.parametrize(("scale", "behind_s"), [("GPS", 0), ("GAL", 0), ("GLO", 18), ("BDT", 14)])
def test_tags_come_out_in_gps_time(tmp_path, scale, behind_s):
    first = label(f"  2021     3     6     0     0    0.0000000     {scale}", "TIME OF FIRST OBS")
    (found,) = read(tmp_path, 3.04, [*types_3("C1C"), first], epoch_3(0, {"G07": (1.0,)}))
    assert found.time_ns == gps_ns(behind_s)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig"])
def test_accents_in_the_header_with_crlf(tmp_path, encoding):
    header = observation_header(3.04, label("Besançon, 20 °C", "COMMENT"), *types_3("C1C"))
    (tmp_path / "a").write_bytes("\r\n".join(header + epoch_3(0, {"G07": (1.5,)})).encode(encoding))
    assert [found.code_m[0, 0] for found in read_observations(tmp_path / "a", "A")] == [1.5]


TWINS = {
    "AJAC3550.21D": "AJAC3550.21O",
    "delf0010.21d": "delf0010.21o",
    "KOSG0010.95D": "KOSG0010.95O",
    "DUTH0630.22D": "DUTH0630.22O",
    "pdel0010.21d": "pdel0010.21o",
    "ACOR00ESP_R_20213550000_01D_30S_MO.crx": "ACOR00ESP_R_20213550000_01D_30S_MO.rnx",
    "KMS300DNK_R_20221591000_01H_30S_MO.crx": "KMS300DNK_R_20221591000_01H_30S_MO.rnx",
}


@pytest.mark.parametrize("name", TWINS)
def test_hatanaka_and_plain_twins_are_equal(shared_data, name):
    compact = list(read_observations(shared_data / "formats/hatanaka" / name, "A"))
    plain = list(read_observations(shared_data / "formats/rinex_obs" / TWINS[name], "A"))
    assert plain
    for one, other in zip(compact, plain, strict=True):
        assert (one.time_ns, one.satellites, one.signals) == (other.time_ns, other.satellites, other.signals)
        for field in ("code_m", "phase_cycles", "cn0_db_hz", "lock_lost"):
            assert_array_equal(getattr(one, field), getattr(other, field))


@pytest.mark.parametrize("name", TWINS.values())
def test_observations_agree_with_sidereon(shared_data, name):
    sidereon = pytest.importorskip("sidereon")
    path = shared_data / "formats/rinex_obs" / name
    other = sidereon.load_rinex_obs(path)
    series = [other.observation_values(index) for index, epoch in enumerate(other.epochs) if epoch.flag <= 1]
    for ours, theirs in zip(read_observations(path, "A"), series, strict=True):
        expected = {
            (str(satellite), code): value
            for satellite, code, value in zip(theirs.satellites, theirs.codes, theirs.values, strict=True)
            if str(satellite)[0] + code[1] in ("G1", "G2", "G5", "E1", "E5", "E7")
            and code[0] in "CLS"
            and abs(value) > 0
        }
        if name.endswith("O"):  # RINEX 2 does not say how E1 was tracked
            expected = {
                (one, code[:2] + "C" if one[0] + code[1] == "E1" else code): value
                for (one, code), value in expected.items()
            }
        found = {
            (satellite, kind + signal): values[row, column]
            for kind, values in zip("CLS", (ours.code_m, ours.phase_cycles, ours.cn0_db_hz), strict=True)
            for row, satellite in enumerate(ours.satellites)
            for column, signal in enumerate(ours.signals)
            if np.isfinite(values[row, column])
        }
        assert expected and found == expected
