"""What would stop or spoil a run of a mission, found by reading all of its files."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from relnav.models import records
from relnav.models.constants import L1_HZ, NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.bands import BANDS
from relnav.models.gnss.contradictions import Conflict, settle
from relnav.models.gnss.satellites import SYSTEMS, by_system
from relnav.models.signals.selection import select_common
from relnav.models.time import DAY_NS, SAME_EPOCH_NS, to_iso, to_mjd, utc_to_gps_ns
from relnav.protocols.formats.detect import read_as
from relnav.protocols.formats.series import joined, joined_products
from relnav.protocols.mission import Mission
from relnav.protocols.mission.corrections import captured
from relnav.protocols.mission.inputs.coverage import Coverage, Span, Tracking, duration, span_text
from relnav.protocols.mission.inputs.signs import reversed_text
from relnav.protocols.mission.inputs.sources import STEP_NS, survey_corrections
from relnav.protocols.mission.inputs.time_tags import true_time_scale
from relnav.protocols.mission.static import announced_burns, static_records
from relnav.protocols.wire.messages import decode, encode

WRONG_TAGS = "since only then do its codes fit the orbits"
_BROADCAST_REACH_NS = 7200 * NS_PER_S
_GOOD_CLOCK_STEP_NS = 30 * NS_PER_S
_PROVISIONAL = "final products are provisional until there are observed orbits"


@dataclass(frozen=True, slots=True)
class Finding:
    """A problem stops the run or voids its result; a warning costs accuracy."""

    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str


Findings = Iterator[Finding]


def check_mission(mission: Mission) -> Findings:
    trackings: dict[str, Tracking] = {}
    for spacecraft in mission.spacecraft:
        yield from _antenna(spacecraft)
        yield from _guarded(spacecraft.name, _receiver(mission, spacecraft, trackings))
    if not trackings:
        yield from _guarded("models", _models_without_data(mission))
        return
    chief = mission.spacecraft[0].name
    for name, tracking in trackings.items():
        with contextlib.suppress(RelnavError):  # an unreadable orbit file is reported below
            if scale := true_time_scale(mission, list(tracking.samples.values())):
                yield Finding("problem", name, f"its tags seem to be {scale}, {WRONG_TAGS}; correct its header")
    for name in trackings:
        if name != chief and chief in trackings:
            yield from _pair(mission, trackings, chief, name)
    span = min(one.times_ns[0] for one in trackings.values()), max(one.times_ns[-1] for one in trackings.values())
    satellites = set[str]().union(*(one.satellites for one in trackings.values()))
    satellites = {name for name in satellites if name[0] in mission.systems}
    yield from _guarded("GPS orbits", _precise(mission, span))
    yield from _guarded("GPS broadcast", _broadcast(mission, span))
    yield from _guarded("corrections", _corrections(mission, span, satellites))
    with contextlib.suppress(RelnavError):  # an unreadable file has just been reported
        yield from _constellations(mission, span, satellites)
    for spacecraft in mission.spacecraft:
        yield from _guarded(f"attitude of {spacecraft.name}", _attitude(mission, spacecraft, span))
        yield from _guarded(f"range to {spacecraft.name}", _range(mission, spacecraft.name, span))
    yield from _guarded("burns", _burns(mission, span))
    yield from _guarded("models", _models(mission, span, satellites))


def _guarded(subject: str, findings: Findings) -> Findings:
    """One unreadable file does not hide what is wrong with the others."""
    try:
        yield from findings
    except RelnavError as error:
        yield Finding("problem", subject, str(error))


def _antenna(spacecraft: Spacecraft) -> Findings:
    subject, l1_m, l2_m = f"antenna of {spacecraft.name}", spacecraft.antenna_l1_m, spacecraft.antenna_l2_m
    others_m = [vector for vector in (l2_m, spacecraft.antenna_l5_m, spacecraft.antenna_e5b_m) if vector]
    length_m = max(math.hypot(*vector) for vector in (l1_m, *others_m))
    apart_m = max((math.dist(l1_m, vector) for vector in others_m), default=0.0)
    if length_m > 5 + 3 * math.sqrt(spacecraft.area_m2):
        text = f"{length_m:.0f} m from the centre of mass is too far for this spacecraft; is it in millimetres?"
        yield Finding("problem", subject, text)
    elif apart_m > 0.25:
        yield Finding("warning", subject, f"the phase centres are {apart_m:.2f} m apart, where centimetres are usual")
    elif length_m == 0:
        yield Finding("warning", subject, "the vector is zero, so results refer to the antenna, not the centre of mass")
    elif l1_m[2] > 0:
        yield Finding("warning", subject, "z is positive, which is the side that faces the Earth; check its sign")


def _receiver(mission: Mission, spacecraft: Spacecraft, trackings: dict[str, Tracking]) -> Findings:
    name, sources = spacecraft.name, mission.files[spacecraft.name].observations
    if not sources:
        is_live = not any(files.observations for files in mission.files.values())
        yield Finding("ok" if is_live else "problem", name, "no observation files: `relnav run` expects a live feed")
        return
    tracking = Tracking()
    for epoch in joined(sources, records.ObservationEpoch, name):
        tracking.add(epoch)
    if not any(satellite[0] in mission.systems for satellite in tracking.satellites):
        wanted = " or ".join(SYSTEMS[letter].name for letter in mission.systems)
        yield Finding("problem", name, f"its files hold no {wanted} observations")
        return
    trackings[name] = tracking
    yield Finding("ok", name, f"{Coverage(tracking.times_ns)}; {tracking.signals()}")
    if signals := [signal for signal in tracking.reversed_phases() if signal[0] in mission.systems]:
        yield Finding("problem", name, reversed_text(signals))
    both = {signal[:2] for signal in tracking.codes} & {signal[:2] for signal in tracking.phases}
    bands = [BANDS[carrier[0]][carrier[1]] for carrier in sorted(both) if carrier[0] in mission.systems]
    second = [band for band in bands if band.frequency_hz != L1_HZ]
    if len(second) == len(bands):
        yield Finding("problem", name, "needs both code and phase on L1")
    if spacecraft.antenna_l2_m and not second:
        yield Finding("warning", name, "has antenna_l2_m, but not both code and phase on L2 or another second band")
    if second and not any(spacecraft.antenna_m(band.frequency_hz) for band in second):
        names = " and ".join(band.name for band in second)
        yield Finding("warning", name, f"has {names} data, which go unused without antenna_l2_m")
    if (mean := tracking.satellite_epochs / len(tracking.times_ns)) < 4:
        yield Finding("warning", name, f"tracks only {mean:.1f} satellites on average, and a start needs four")


def _pair(mission: Mission, trackings: dict[str, Tracking], chief: str, deputy: str) -> Findings:
    subject, one, other = f"{chief} and {deputy}", trackings[chief], trackings[deputy]
    if set(mission.files[chief].observations) & set(mission.files[deputy].observations):
        yield Finding("problem", subject, "both are given the same observation file")
    times_ns, others_ns = np.array(one.times_ns), np.array(other.times_ns)
    early, late = (np.searchsorted(others_ns, times_ns + side * SAME_EPOCH_NS) for side in (-1, 1))
    shared = int((late > early).sum())
    if shared:
        level: Literal["ok", "warning"] = "ok" if shared > len(times_ns) / 2 else "warning"
        yield Finding(level, subject, f"{shared} of the {len(times_ns)} epochs of {chief} are common")
    elif times_ns[-1] < others_ns[0] or others_ns[-1] < times_ns[0]:
        yield Finding("problem", subject, "their spans do not overlap")
    else:
        cause = "check the time systems"
        leap_ns = utc_to_gps_ns(int(times_ns[0])) - int(times_ns[0])
        for name, moved_ns in ((deputy, others_ns + leap_ns), (chief, others_ns - leap_ns)):
            early, late = (np.searchsorted(moved_ns, times_ns + side * SAME_EPOCH_NS) for side in (-1, 1))
            if (late > early).any():
                cause = f"the tags of {name} seem to be UTC, {duration(leap_ns)} behind GPS time; correct its header"
        yield Finding("problem", subject, f"no two of their epochs fall within 0.5 s; {cause}")
    yield from _common_signals(mission.formation(), subject, one, other)


def _common_signals(formation: Formation, subject: str, one: Tracking, other: Tracking) -> Findings:
    """Counts, in sampled epochs, the satellites with code and phase on each band: in both receivers, and in common."""
    each_has, in_common = np.zeros((2, 2), int)
    for slot in one.samples.keys() & other.samples.keys():
        epochs = one.samples[slot], other.samples[slot]
        alone = [_complete_bands(select_common([epoch], formation)[0]) for epoch in epochs]
        together = _complete_bands(select_common(epochs, formation)[0])
        for satellite in alone[0].keys() & alone[1].keys():
            each_has += alone[0][satellite] & alone[1][satellite]
            in_common += together[satellite]
    for band, name in enumerate(("L1", "L2 or another second band")):
        if in_common[band] < 0.9 * each_has[band]:
            share = f" for {1 - in_common[band] / each_has[band]:.0%} of the satellites" if in_common[band] else ""
            text = f"no common signal on {name}{share}: {one.signals()} against {other.signals()}"
            yield Finding("warning" if band or in_common[band] else "problem", subject, text)


def _complete_bands(observed: np.ndarray) -> dict[int, np.ndarray]:
    return dict(zip(observed["satellite"].tolist(), np.isfinite(observed["code_m"] + observed["phase_m"]), strict=True))


def _constellations(mission: Mission, span: Span, satellites: set[str]) -> Findings:
    """Whether each system that is observed has orbits."""
    near = (span[0] - DAY_NS // 8, span[1] + DAY_NS // 8)
    orbits = joined_products(mission.orbits, records.OrbitEpoch, *near)
    precise = {name[0] for epoch in orbits for name in epoch.satellites}
    messages = (message for source in mission.broadcast for message in read_as(source, records.BroadcastEphemeris))
    broadcast = {one.satellite[0] for one in messages if near[0] <= one.reference_time_ns <= near[1] and not one.health}
    for record in captured(mission, span[0], span[0] + DAY_NS // 24):
        if isinstance(record, records.Correction):
            precise.add(record.satellites[0][0])
    observed = by_system(satellites)
    for letter in observed if precise or broadcast else ():
        subject = f"{SYSTEMS[letter].name} orbits"
        if letter not in precise | broadcast:
            level: Literal["warning", "problem"] = "warning" if observed.keys() & (precise | broadcast) else "problem"
            yield Finding(level, subject, "none in the files under [gps], so its observations are left out")
        elif precise and letter not in precise:
            yield Finding("warning", subject, "only broadcast ones, which are good to a metre or so")
        elif letter != "G":
            yield Finding("ok", subject, "precise" if letter in precise else "broadcast")


def _covering(subject: str, times_ns: list[int], span: Span, consequence: str, is_needed: bool) -> Findings:
    """A daily product ends one sample before midnight, so a hole of one step is never more than a warning."""
    if not times_ns:
        text = f"the files hold nothing near the observations, {span_text(*span)}"
        yield Finding("problem" if is_needed else "warning", subject, text)
        return
    coverage = Coverage(times_ns)
    holes = coverage.uncovered(*span)
    if not holes:
        yield Finding("ok", subject, str(coverage))
        return
    start_ns, stop_ns = max(holes, key=lambda hole: hole[1] - hole[0])
    if coverage.last_ns <= span[0] or coverage.first_ns >= span[1]:
        text = f"{span_text(coverage.first_ns, coverage.last_ns)} does not overlap the observations"
    elif start_ns == coverage.last_ns:
        text = f"ends {duration(stop_ns - start_ns)} early, at {to_iso(start_ns)}"
    elif stop_ns == coverage.first_ns:
        text = f"starts {duration(stop_ns - start_ns)} late, at {to_iso(stop_ns)}"
    else:
        text = f"has a gap from {span_text(start_ns, stop_ns)}"
    text += f" (and {len(holes) - 1} shorter holes)" if len(holes) > 1 else ""
    is_long = stop_ns - start_ns > coverage.step_ns + NS_PER_S
    yield Finding("problem" if is_needed and is_long else "warning", subject, f"{text}; {consequence}")


def _precise(mission: Mission, span: Span) -> Findings:
    if not mission.orbits:
        if mission.corrections:
            return
        if not mission.broadcast:
            yield Finding(
                "problem", "GPS orbits", "list SP3 files as orbits, or navigation files as broadcast, in [gps]"
            )
        else:
            yield Finding("warning", "GPS orbits", "only broadcast ones, which are good to a metre or so")
        return
    near = (span[0] - DAY_NS, span[1] + DAY_NS)
    consequence = "broadcast ephemerides stand in there" if mission.broadcast else "the solution coasts there"
    consequence = "the corrections stand in there" if mission.corrections else consequence
    has_clocks, predicted_ns = {}, []
    for epoch in joined_products(mission.orbits, records.OrbitEpoch, *near):
        has_clocks[epoch.time_ns] = np.isfinite(epoch.clock_s).any()
        predicted_ns += [epoch.time_ns] if not epoch.merit[0] and span[0] <= epoch.time_ns <= span[1] else []
    yield from _covering("GPS orbits", list(has_clocks), span, consequence, is_needed=not mission.corrections)
    if predicted_ns:
        yield Finding(
            "warning", "GPS orbits", f"predicted from {span_text(predicted_ns[0], predicted_ns[-1])}; {_PROVISIONAL}"
        )
        if not mission.broadcast:
            yield Finding("warning", "GPS orbits", "list broadcast files too: only they tell of a satellite's maneuver")
    clocks_ns = [time_ns for time_ns, has_clock in has_clocks.items() if has_clock]
    if mission.clocks:
        consequence = "the coarser clocks of the orbit files stand in there" if clocks_ns else consequence
        clocks_ns = [epoch.time_ns for epoch in joined_products(mission.clocks, records.ClockEpoch, *near)]
        yield from _covering("GPS clocks", clocks_ns, span, consequence, is_needed=True)
    elif has_clocks and not clocks_ns:
        yield Finding("problem", "GPS clocks", "the orbit files have none; list RINEX clock files as clocks in [gps]")
    if clocks_ns and not predicted_ns and (step_ns := Coverage(clocks_ns).step_ns) > _GOOD_CLOCK_STEP_NS:
        yield Finding(
            "warning", "GPS clocks", f"only every {duration(step_ns)}; 30 s clocks give a better absolute orbit"
        )


def _corrections(mission: Mission, span: Span, satellites: set[str]) -> Findings:
    if not mission.corrections:
        return
    heard, corrected_ns = survey_corrections(mission, span, satellites)
    if not corrected_ns:
        if not heard["orbit"] or not heard["clock"]:
            text = f"hold no orbits and clocks within {span_text(*span)}; a capture must begin within 3 days of it"
        elif not heard["broadcast"]:
            text = "need the navigation messages that they correct; list those as broadcast in [gps]"
        else:
            text = "name issues of data that the navigation messages do not have; are both of the same day?"
        yield Finding("warning" if mission.orbits else "problem", "corrections", text)
        return
    point = "centre of mass" if mission.corrects_centre_of_mass else "antenna"
    share = min(len(corrected_ns) / ((span[1] - span[0]) // STEP_NS + 1), 1.0)
    yield Finding(
        "ok", "corrections", f"fit the navigation messages {share:.1%} of the time, and are taken for the {point}"
    )
    consequence = "the orbit files stand in there" if mission.orbits else "broadcast ephemerides stand in there"
    covered = _covering("corrections", corrected_ns, (span[0], span[1] - STEP_NS), consequence, is_needed=False)
    yield from (finding for finding in covered if finding.level != "ok")
    if not mission.orbits:
        yield Finding("warning", "corrections", f"are all there is; {_PROVISIONAL}")


def _broadcast(mission: Mission, span: Span) -> Findings:
    if not mission.broadcast:
        return
    found = [message for source in mission.broadcast for message in read_as(source, records.BroadcastEphemeris)]
    yield from _as_messages(found, "warning", "GPS broadcast")
    yield from _conflicts(found, span)
    # A message serves for two hours either side of its reference time.
    hours = {message.reference_time_ns // (_BROADCAST_REACH_NS // 2) for message in found if not message.health}
    times_ns = [(hour + offset) * (_BROADCAST_REACH_NS // 2) for hour in hours for offset in range(-2, 3)]
    consequence = "there is nothing to fall back on there" if mission.orbits else "the solution coasts there"
    for finding in _covering("GPS broadcast", times_ns, span, consequence, is_needed=not mission.orbits):
        yield Finding("ok", finding.subject, "covers the observations") if finding.level == "ok" else finding


def _conflicts(found: list[records.BroadcastEphemeris], span: Span) -> Findings:
    known: dict[tuple[str, int], list[records.BroadcastEphemeris]] = {}
    conflicts: list[Conflict] = []
    for message in dict.fromkeys(found):
        if span[0] - DAY_NS // 2 <= message.reference_time_ns <= span[1] + _BROADCAST_REACH_NS:
            twins = known.setdefault((message.satellite, message.reference_time_ns), [])
            twins.append(settle(twins, message, conflicts))
    if conflicts:
        satellites = " ".join(sorted({conflict.satellite for conflict in conflicts}))
        text = f"pairs of records that contradict each other: {len(conflicts)}, of {satellites}. {conflicts[0]}"
        yield Finding("warning", "GPS broadcast", text)


def _attitude(mission: Mission, spacecraft: Spacecraft, span: Span) -> Findings:
    if sources := mission.files[spacecraft.name].attitude:
        times_ns = [sample.time_ns for sample in joined(sources, records.AttitudeSample, spacecraft.name)]
        consequence = f'the law "{spacecraft.attitude}" stands in there'
        yield from _covering(f"attitude of {spacecraft.name}", times_ns, span, consequence, is_needed=False)


def _range(mission: Mission, deputy: str, span: Span) -> Findings:
    if sources := mission.files[deputy].kbr:
        times_ns = [sample.time_ns for sample in joined(sources, records.RangeSample, deputy)]
        yield from _covering(f"range to {deputy}", times_ns, span, "nothing is validated there", is_needed=False)


def _burns(mission: Mission, span: Span) -> Findings:
    if starts_ns := [burn.start_ns for burn in announced_burns(mission)]:
        inside = sum(span[0] <= start_ns <= span[1] for start_ns in starts_ns)
        text = f"{inside} of the {len(starts_ns)} announced fall within the observations"
        yield Finding("ok" if inside else "warning", "burns", text)


def _as_messages(found: Iterable[records.Record], level: Literal["warning", "problem"], subject: str) -> Findings:
    """The first record that the daemon would refuse."""
    for record in found:
        try:
            decode(encode(record))
        except RelnavError as error:
            yield Finding(level, subject, f"the daemon would refuse a record: {error}")
            return


def _models_without_data(mission: Mission) -> Findings:
    yield Finding("ok", "models", f"{sum(1 for _ in static_records(mission))} records to start from")


def _models(mission: Mission, span: Span, satellites: set[str]) -> Findings:
    found = list(static_records(mission, *span))
    yield from _as_messages(found, "problem", "models")
    for antenna in (one for one in found if isinstance(one, records.ReceiverAntenna)):
        for later in antenna.later:
            if span[0] < later.from_ns < span[1]:
                text = "another ANTEX entry serves" if later.pattern.variation_m.any() else "no pattern is applied"
                yield Finding("warning", f"antenna of {antenna.spacecraft}", f"from {to_iso(later.from_ns)}, {text}")
    missing = satellites - {one.satellite for one in found if isinstance(one, records.TransmitterAntenna)}
    for letter, names in by_system(missing).items() if mission.orbits or mission.corrects_centre_of_mass else ():
        text = f"none for {' '.join(names)}" if mission.antex else "no antex in [gps]"
        subject = f"{SYSTEMS[letter].name} antennas"
        yield Finding("warning", subject, f"{text}; without their offsets the absolute orbit is decimetres off")
    days = [day for one in found if isinstance(one, records.EarthOrientation) for day in one.mjd_utc.tolist()]
    if max(days, default=0.0) < to_mjd(span[1]):
        text = "ends before the observations do; update astropy-iers-data, or give a file as earth_orientation"
        yield Finding("problem", "Earth orientation", text)
    weather_ns = [one.time_ns for one in found if isinstance(one, records.SpaceWeather)]
    if not mission.space_weather and not (
        weather_ns and weather_ns[0] <= span[0] and span[1] < weather_ns[-1] + 31 * DAY_NS
    ):
        yield Finding("warning", "space weather", "none for the span; the drag scale has to make up for the density")
