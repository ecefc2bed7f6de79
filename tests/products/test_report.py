import re
from dataclasses import replace

import numpy as np
import pytest

from relnav.filters.solution import Event
from relnav.models.records import Maneuver
from relnav.products.figures import summarise, totals
from relnav.products.live import unpack_solution
from relnav.products.report.axes import TOP, Scale, TimeAxis
from relnav.products.report.charts import BLUE, Line, time_chart
from relnav.products.report.contents import Contents
from relnav.products.report.judgement import concerns
from relnav.products.report.page import render
from relnav.products.tracks import live_solution
from support.browser import evaluate
from support.messages import formation
from support.products import SECOND, at, burn, made_up_solution, publish, stored_row

HOSTILE = """<img src=x onerror="document.title='taken'"></text></title>&amp;"""
TIMES_NS = np.arange(at(1), at(7), 60 * SECOND)


def contents_of(members, times_ns=TIMES_NS, **changes):
    solution = made_up_solution(members, times_ns)
    figures = summarise([totals(solution, [])])
    return replace(Contents(members, "report", solution, figures, [], final=solution, final_figures=figures), **changes)


def test_chromium_draws_every_plot_and_names_stay_text(tmp_path):
    members = replace(formation("A", HOSTILE), name=HOSTILE)
    events = [Event(at(2), "restart", HOSTILE, HOSTILE)]
    page = tmp_path / "report.html"
    page.write_text(render(contents_of(members, burns=[burn(HOSTILE, at(4))], events=events)), encoding="utf-8")
    seen = evaluate(
        page,
        """{
            heading: document.querySelector('h1').innerText,
            outside: document.querySelectorAll('img, iframe, link, [src], [href]').length,
            sections: [...document.querySelectorAll('section')].map(each => each.className),
            overflow: document.documentElement.scrollWidth > innerWidth,
            plots: [...document.querySelectorAll('svg')].map(svg => ({
                title: svg.getAttribute('aria-label'),
                wide: svg.viewBox.baseVal.width == 960,
                drawn: [...svg.querySelectorAll('path[stroke], polygon')].some(each => each.getBBox().x > 0),
                burn: svg.querySelector('.burn')?.getBBox().x,
            })),
        }""",
        tmp_path,
    )
    assert seen["heading"] == f"{HOSTILE}: report" and not seen["outside"] and not seen["overflow"]
    assert seen["sections"] == ["motion", "range", "passes", "phases", "formal", "differences", "burns", "events"]
    assert all(plot["drawn"] and re.search(r"\[.+\]|satellite", plot["title"]) for plot in seen["plots"])
    # The burn is half way through the span, so in the middle of every time plot, which runs from 58 to 940.
    assert [plot["burn"] for plot in seen["plots"] if plot["wide"]] == pytest.approx([500] * 13, abs=1)


def test_a_single_spike_survives_decimation_and_a_gap_stays_open():
    times_ns = np.r_[0:400_000, 600_000:1_000_000] * SECOND
    values = np.zeros(len(times_ns))
    values[123_457] = 1.0
    chart = time_chart(TimeAxis(0, times_ns[-1]), "", [Line("", BLUE, times_ns, values)], scale=Scale(0, 1), height=100)
    steps = re.search('class="line"[^>]* d="([^"]*)"', chart)[1]
    assert {float(y) for y in re.findall(r"[\d.]+", steps)[1::2]} == {TOP, TOP + 100}
    assert steps.count("M") == 2 and len(chart) < 30_000


def test_values_off_the_scale_are_counted():
    values = np.r_[np.tile([0.001, -0.001], 177), [50.0] * 6]
    assert "(6 off the scale" in time_chart(
        TimeAxis(at(1), at(7)), "", [Line("", BLUE, TIMES_NS, values)], scale="residual"
    )


def test_the_verdict_names_what_is_wrong():
    good = contents_of(formation("A", "B"))
    assert concerns(good) == [] and "Nominal." in render(good)
    poor = {"baselines": {"B": {"fixed_fraction": 0.2, "kbr_rms_mm": 7.0}}}
    weak = burn("B", at(2), "announced") | {"performance": 0.5}
    bad = replace(good, final_figures=poor, burns=[weak], events=[Event(at(3), "unannounced_burn", "")])
    for words, concern in zip(("only 20%", "7.0 mm", "Unannounced", "50% of its plan"), concerns(bad), strict=True):
        assert words in concern
    assert "Needs a look." in render(bad)


def test_the_verdict_repeats_what_the_live_one_found_but_not_an_ordinary_start():
    def found(**by_reason):
        figures = {"fixed_fraction": 0.9, "epochs_by_verdict": {"trusted": 100}, "epochs_by_reason": by_reason}
        notice = [Event(at(3), "half_cycles_suspected", "")]
        return concerns(contents_of(formation("A", "B"), realtime_figures={"baselines": {"B": figures}}, events=notice))

    assert found(starting=3, float=20, converging=40, wide_protection=20) == []
    assert found(recovering=2) == ["B, real time: at 2 of 100 epochs, the filter found itself wrong and is recovering."]
    assert "protection level" in found(wide_protection=60)[0]


@pytest.mark.parametrize("names", ["A", "AB"])
@pytest.mark.parametrize(
    ("ephemeris", "interval_s", "good_mm", "bad_mm"),  # the good ones are those of flight data, in docs/accuracy.md
    [("precise", 30.0, 10.9, 41.5), ("precise", 900.0, 41.5, 157.0), ("broadcast", None, 157.0, 600.0)],
)
def test_the_chiefs_final_residuals_may_hold_the_gps_clocks(tmp_path, names, ephemeris, interval_s, good_mm, bad_mm):
    contents = contents_of(replace(formation(*names), ephemeris=ephemeris))
    product = publish(tmp_path, "20070321T000000", contents.final, inputs={"gps_clock_interval_s": interval_s})

    def found(figures, residual_mm):
        changed = {figures: contents.final_figures | {"chief": {"phase_residual_mm": residual_mm}}}
        return concerns(replace(contents, products=[product], **changed))

    assert found("final_figures", good_mm) == []
    assert found("final_figures", bad_mm) == [f"A, final: the phase residuals are {bad_mm:.0f} mm RMS."]
    assert found("realtime_figures", 25.0) == ["A, real time: the phase residuals are 25 mm RMS."]


def test_the_protection_level_is_plotted():
    members = formation("A", "B")
    epochs = [unpack_solution(*stored_row(members, time_ns)) for time_ns in TIMES_NS[:5].tolist()]
    bounded = [replace(epoch, baselines=(replace(epoch.baselines[0], protection_m=0.04),)) for epoch in epochs]
    pages = [
        render(Contents(members, "report", live_solution(members, each, {}), {}, [])) for each in (epochs, bounded)
    ]
    assert ["protection level" in page for page in pages] == [False, True]


def test_without_a_final_product_the_navigators_burn_is_set_against_the_plan():
    details = {"start_ns": at(2), "dv_r_m_s": 0.0, "dv_t_m_s": 0.0095, "dv_n_m_s": 0.0}
    changes = {"events": [Event(at(3), "burn_estimated", "", "B", details)], "final": None}
    page = render(contents_of(formation("A", "B"), plans=[Maneuver("B", at(2), 5.0, (0.0, 0.01, 0.0))], **changes))
    assert "<td>0.000 / 9.500 / 0.000</td>" in page and "<td>95.0</td>" in page and 'class="burn"' in page


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", ["A", "AB", "ABC"])
@pytest.mark.parametrize("solved", [True, False])
def test_a_run_of_one_epoch_gets_a_report(names, solved):
    members = formation(*names)
    realtime = live_solution(members, [unpack_solution(*stored_row(members, at(1)))], {})
    if not solved:
        for track in realtime.tracks.values():
            track.state_itrf[:] = track.sigma_rtn_m[:] = track.phases.values[:, 2:] = np.nan
    page = render(Contents(members, "report", realtime, {}, []))
    assert page.count('<section class="passes">') == max(1, len(names) - 1)
    assert not re.search(r"\b(nan|inf)\b", page)
