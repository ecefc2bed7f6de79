from dataclasses import replace
from itertools import accumulate

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relnav.daemon.state import pairing as pairing_module
from relnav.daemon.state.pairing import Pairing
from relnav.models.cadence import row_times_ns
from relnav.models.gnss.series import CLOCK_LOOKAHEAD_SAMPLES, ORBIT_LOOKAHEAD_SAMPLES
from relnav.models.records import AttitudeSample, ObservationEpoch
from relnav.protocols.wire.decisions import End, Release
from support.messages import SECOND, START_NS, clock, configuration, observation, orbit

YEAR_S = 31_557_600


def at(seconds):
    return START_NS + round(seconds * SECOND)


def tags(names, seconds):
    return [observation(name, at(second)) for second in seconds for name in names]


def new_pairing(names="AB", **settings):
    """With orbits for two days."""
    pairing = Pairing(configuration(*names, **settings))
    pairing.note(orbit(at(-3600)))
    pairing.note(orbit(at(172_800)))
    return pairing


def feed(pairing, messages):
    """The epochs handed over, as seconds and the names of the receivers in them."""
    epochs = []
    for message in messages:
        if isinstance(message, ObservationEpoch):
            pairing.add(message)
        pairing.note(message)
        epochs += pairing.epochs(message if isinstance(message, Release) else None, isinstance(message, End))
    return [((epoch.time_ns - START_NS) / SECOND, "".join(epoch.observations)) for epoch in epochs]


def running(names="AB", **settings):
    """After the epochs 0 to 50 s."""
    pairing = new_pairing(names, **settings)
    assert feed(pairing, tags(names, range(0, 60, 10))) == [(second, names) for second in range(0, 60, 10)]
    return pairing


def time_out(pairing):
    return feed(pairing, [Release(pairing.wait().release_ns, give_up=True)])


@given(st.data())
def test_reordering_duplication_loss_and_a_restart_leave_one_series(data):
    seconds = range(60, 300, 10)
    every = tags("ABC", seconds)
    lost = data.draw(st.sets(st.sampled_from(every[:-1])))
    sent = [epoch for epoch in every if epoch not in lost]
    arrivals = data.draw(st.permutations(sent + data.draw(st.lists(st.sampled_from(sent), max_size=20))))
    cut = data.draw(st.integers(0, len(arrivals)))

    pairing, restarted = running("ABC"), Pairing(configuration(*"ABC"))
    epochs = feed(pairing, arrivals[:cut])
    restarted.restore(msgpack.unpackb(msgpack.packb(pairing.snapshot())))
    epochs += feed(restarted, [*arrivals[cut:], End()])

    expected = [(second, "".join(one.spacecraft for one in sent if one.time_ns == at(second))) for second in seconds]
    assert epochs == expected


@given(st.permutations([0] * 121 + [1] * 13), st.sampled_from([0.0, 0.001, -0.3]), st.sampled_from(["AB", "BA"]))
def test_rates_of_1_s_and_10_s_pair_up_however_they_interleave(turns, offset_s, fast_and_slow):
    offsets_s = {"A": 0.0, "B": offset_s}
    feeds = [
        iter(tags(name, [second + offsets_s[name] for second in range(0, 121, step)]))
        for name, step in zip(fast_and_slow, (1, 10), strict=True)
    ]
    epochs = feed(new_pairing(), [*(next(feeds[turn]) for turn in turns), End()])
    step = 1 if fast_and_slow == "AB" else 10
    assert epochs == [(second, "A" if second % 10 else "AB") for second in range(0, 121, step)]


def test_rows_carry_on_through_a_gap_unless_it_is_too_long():
    rows_ns = row_times_ns(map(at, [0, 10, 20, 51, 61, 62, 1000, 1020]), 600 * SECOND)
    assert rows_ns == list(map(at, [0, 10, 20, 30, 40, 51, 61, 62, 1000, 1010, 1020]))


@given(st.lists(st.sampled_from([1, 10, 10, 10, 10.001, 14, 15, 20, 30, 100, 250]), max_size=40), st.booleans())
def test_the_daemon_fills_gaps_as_an_archive_and_a_notebook_do(steps_s, long_gap):
    seconds = list(accumulate([0, *steps_s, 10, 10, *[700, 10, 10] * long_gap]))  # two more tags confirm the last jump
    epochs = feed(new_pairing("A", max_coast_s=600.0), [*tags("A", seconds), End()])
    assert [at(second) for second, _ in epochs] == row_times_ns(map(at, seconds), 600 * SECOND)


def test_a_slow_deputy_does_not_hold_up_the_epochs_between_its_own():
    pairing = new_pairing()
    feed(pairing, [*tags("B", range(0, 50, 10)), *tags("A", range(41)), Release(at(40))])
    assert feed(pairing, tags("A", range(41, 51))) == [(second, "A") for second in range(41, 50)]
    assert pairing.waiting_for() == ["observation B"]


def test_rows_follow_the_tags_of_a_chief_whose_clock_jumps():
    assert feed(running(), tags("B", [60, 70]) + tags("A", [60.001, 70.001])) == [(60.001, "AB"), (70.001, "AB")]


@pytest.mark.parametrize(("silent", "other"), ["AB", "BA"])
def test_a_silent_receiver_is_waited_for_once_and_again_when_it_is_back(silent, other):
    pairing = running()
    assert feed(pairing, tags(other, [60])) == []
    assert time_out(pairing) == [(60, other)]
    assert feed(pairing, tags(other, range(70, 9000, 10))) == [(second, other) for second in range(70, 9000, 10)]
    assert feed(pairing, tags(silent, [8990]) + tags(other, [9000])) == []
    assert feed(pairing, tags(silent, [9000])) == [(9000, "AB")]
    assert pairing.unused["late"] == 1


def test_the_release_of_a_sender_gives_no_receiver_up():
    pairing = running()
    assert feed(pairing, [*tags("A", [60]), Release(at(60)), *tags("AB", [70])]) == [(60, "A"), (70, "AB")]


def test_an_outage_of_all_receivers_is_filled_with_empty_epochs():
    pairing = running()
    assert feed(pairing, tags("AB", [3000, 3010])) == [] and pairing.wait() is None
    assert feed(pairing, tags("AB", [3020])) == [] and not pairing.wait().doubtful_step_s
    assert time_out(pairing) == [(second, "" if second < 3000 else "AB") for second in range(60, 3030, 10)]


def test_an_outage_beyond_the_limit_gets_no_rows_and_a_cold_start():
    pairing = running(max_coast_s=600.0)
    feed(pairing, tags("AB", [3000, 3010, 3020]))
    epochs = list(pairing.epochs(Release(pairing.wait().release_ns)))
    assert [(epoch.time_ns, epoch.cold_start) for epoch in epochs[:2]] == [(at(3000), True), (at(3010), False)]


@pytest.mark.parametrize("names", ["A", "B", "AB"])
@pytest.mark.parametrize("wild_s", [[600], [-20 * YEAR_S], [20 * YEAR_S + step for step in range(0, 100, 10)]])
def test_wild_tags_drag_nothing_even_when_released(names, wild_s):
    pairing = running()
    assert feed(pairing, [*tags(names, wild_s), Release(at(30 * YEAR_S), give_up=True)]) == []
    assert pairing.wait() is None
    assert feed(pairing, tags("AB", [60, 70])) == [(60, "AB"), (70, "AB")]


@pytest.mark.parametrize("wild_s", [-20 * YEAR_S, 20 * YEAR_S])
def test_a_wild_first_tag_does_not_start_the_series(wild_s):
    messages = [*tags("AB", [wild_s]), Release(at(wild_s)), *tags("AB", [0, 10]), End()]
    assert feed(new_pairing(), messages) == [(0, "AB"), (10, "AB")]


def test_a_jump_of_one_receiver_alone_is_doubted():
    pairing = running()
    feed(pairing, tags("B", [300, 310, 320]))
    assert pairing.wait().ends_at(5.0, started_at=0.0, solved_at=100.0) == 130.0


@pytest.mark.parametrize(
    ("names", "count", "ends_at"), [("B", 3, 3650), ("A", 3, 3650), ("B", 99, 3650), ("A", 30, 130)]
)
def test_a_far_jump_waits_for_the_wall_clock_a_second_receiver_or_a_dump_of_the_chief(names, count, ends_at):
    pairing = running()
    feed(pairing, tags(names, range(3600, 3600 + 10 * count, 10)))
    assert pairing.wait().ends_at(5.0, started_at=0.0, solved_at=100.0) == ends_at
    feed(pairing, tags("AB", [3600, 3610, 3620]))
    assert pairing.wait().ends_at(5.0, started_at=0.0, solved_at=100.0) == 5.0


def test_the_wait_grows_while_a_feed_catches_up_but_not_for_a_hole_and_not_for_ever():
    def end_after(*seconds, now):
        for epoch in tags("B", seconds):
            pairing.add(epoch, now)
        list(pairing.epochs())
        return pairing.wait().ends_at(5.0, started_at=0.0, solved_at=now)

    pairing = running()
    for epoch in tags("A", range(60, 1000, 10)):
        pairing.add(epoch, now=100.0)
    assert end_after(now=100.0) == 105.0
    assert end_after(60, 70, now=104.0) == 109.0
    assert end_after(80, now=158.0) == 160.0
    assert end_after(100, now=159.0) == 105.0


def test_an_epoch_waits_for_orbits_clocks_and_attitude():
    pairing = Pairing(configuration("A", clocks=True, attitude=("A",)))
    orbits = [orbit(at(900 * sample)) for sample in range(ORBIT_LOOKAHEAD_SAMPLES)]
    clocks = [clock(at(30 * sample)) for sample in range(CLOCK_LOOKAHEAD_SAMPLES)]
    attitude = AttitudeSample("A", at(-1), (1.0, 0.0, 0.0, 0.0))
    assert feed(pairing, [*tags("A", [0]), *orbits[:-1], *clocks[:-1], attitude]) == []
    assert pairing.waiting_for() == ["orbit", "clock", "attitude A"]
    assert feed(pairing, [orbits[-1], clocks[-1]]) == []
    assert feed(pairing, [replace(attitude, time_ns=at(1))]) == [(0, "A")]


def test_products_that_have_run_out_are_waited_for_once():
    pairing = running()
    assert feed(pairing, [clock(at(30)), *tags("AB", [60])]) == []
    assert time_out(pairing) + feed(pairing, tags("AB", [70])) == [(60, "AB"), (70, "AB")]


def test_queues_are_bounded_and_only_one_that_can_move_pushes_back(monkeypatch):
    monkeypatch.setattr(pairing_module, "MAX_QUEUED_EPOCHS", 10)
    pairing = running()
    feed(pairing, tags("A", range(60, 160, 10)) + tags("B", range(YEAR_S, YEAR_S + 500, 10)))
    assert (pairing.is_full("A"), pairing.is_full("B")) == (True, False)
    assert (len(pairing.receivers["B"].tags_ns), pairing.unused["overflow"]) == (20, 30)
    assert feed(pairing, tags("B", [60])) == [(60, "AB")]
