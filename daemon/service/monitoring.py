"""The Prometheus metrics. Every label value is a spacecraft's name or comes from a fixed list."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from relnav.daemon.outputs.announcer import LATENCY_BUCKETS_S
from relnav.daemon.outputs.publications import baseline_fields, orbit_fields
from relnav.daemon.service.server import Server
from relnav.daemon.state.pairing import UNUSED_REASONS
from relnav.filters.solution import Outcome, Status, rests_on_broadcast
from relnav.filters.verdict import Reason, Trust
from relnav.models.constants import NS_PER_S
from relnav.models.gnss.sources import SOURCE_NAMES
from relnav.protocols.wire.events import GOOD_NEWS, WARNINGS

_PUBLISHED = (  # gauges that repeat a field of the publications
    ("satellites", "Satellites used at the last epoch.", "satellites"),
    ("phase_residual_meters", "RMS of the post-fit phases of the last epoch.", "phase_residual_m"),
    ("position_sigma_meters", "Formal 3D error of the orbit or baseline.", "sigma_rtn_m"),
    ("protection_meters", "Protection level: the bound on the baseline's 3D error.", "protection_m"),
)
_VALIDATED = (
    ("range_rms_meters", "RMS of the live range residuals over the validation window.", "rms_m"),
    ("range_excursion", "1 while the baseline departs from the measured range.", "in_excursion"),
)
_COVERED = (
    ("coverage_epochs", "Observation epochs that have arrived, within the reach of a revision.", "epochs"),
    ("coverage_holes", "Holes among those epochs.", "hole_count"),
    ("coverage_hole_seconds", "Data time in those holes.", "hole_s"),
    ("coverage_behind_seconds", "From the last observation to the last epoch solved.", "behind_s"),
)
_PREDICTED = (
    ("closest_approach_meters", "The least distance of a pair within the horizon.", "closest", "distance_m"),
    ("closest_approach_margin_meters", "The least distance less three sigmas.", "closest", "margin_m"),
    ("radial_cross_track_margin_meters", "The same across the flight.", "radial_cross_track", "margin_m"),
)
_PAIR = ("spacecraft", "other")

_Values = Mapping[str, float | None] | Mapping[tuple[str, str], float]


class Metrics(Collector):
    """Reads the daemon's own counts when asked, so that an epoch pays nothing for them."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterable[Metric]:
        parts = (self._feeds, self._arrival, self._epochs, self._latest_solution, self._models, self._housekeeping)
        return [metric for part in (*parts, self._prediction) for metric in part()]

    def _feeds(self) -> Iterator[Metric]:
        intake, pairing = self._server.intake, self._server.core.engine.pairing
        yield _counter("messages", "Messages written to the journal.", intake.accepted, "type")
        yield _counter("messages_rejected", "Requests and messages refused.", intake.rejected, "reason")
        yield _counter("messages_duplicate", "Messages that the journal held already.", intake.duplicates)
        yield _counter("messages_damaged", "Messages taken without their bad values.", intake.screening.damaged)
        yield _counter("messages_missed", "Messages of a PUB feed that never arrived.", intake.missed)
        unused = {reason: pairing.unused[reason] for reason in UNUSED_REASONS}
        yield _counter("observations_unused", "Observations journalled but not used live.", unused, "reason")
        depths = {name: len(receiver.tags_ns) for name, receiver in pairing.receivers.items()}
        yield _gauge("queue_depth", "Observations that wait for their epoch.", depths, "spacecraft")
        ages_s = {name: time.monotonic() - intake.heard_at[name] for name in self._server.core.engine.members.names}
        yield _gauge("feed_age_seconds", "Time since the last observation arrived.", ages_s, "spacecraft")

    def _arrival(self) -> Iterator[Metric]:
        core, coverage = self._server.core, self._server.coverage.fields()
        for name, meaning, key in _COVERED:
            yield _gauge(name, meaning, {own: fields[key] for own, fields in coverage.items()}, "spacecraft")
        yield _counter("revisions", "Revisions that the live filter has adopted.", core.revisions)
        yield _gauge("revision_pending", "1 while a revision is due or running.", core.engine.late_from_ns is not None)
        if scheduler := self._server.scheduler:
            yield _gauge("products_awaiting", "Recent products that await better inputs.", len(scheduler.awaiting()))

    def _epochs(self) -> Iterator[Metric]:
        announcer = self._server.core.announcer
        epochs = {(name, one.value): counts[one] for name, counts in announcer.statuses.items() for one in Status}
        yield _counter("epochs", "Epochs solved.", epochs, "spacecraft", "status")
        phases = {
            (name, one.name.lower()): counts[one] for name, counts in announcer.outcomes.items() for one in Outcome
        }
        yield _counter("phases", "Satellite-epochs by what became of their phase.", phases, "spacecraft", "outcome")
        # A counter that first appears with the value 1 shows no increase, so every kind starts at 0.
        events = dict.fromkeys((*GOOD_NEWS, *WARNINGS), 0) | dict(announcer.event_counts)
        yield _counter("events", "Events published.", events, "kind")
        yield _gauge("solution_age_seconds", "Time since the last solution.", time.monotonic() - announcer.solved_at)
        yield HistogramMetricFamily(
            "relnav_latency_seconds",
            "From reading the request that completed an epoch to publishing its solution.",
            buckets=list(
                zip([*map(str, LATENCY_BUCKETS_S), "+Inf"], accumulate(announcer.latency_counts), strict=True)
            ),
            sum_value=announcer.latency_sum_s,
        )

    def _latest_solution(self) -> Iterator[Metric]:
        engine, solution = self._server.core.engine, self._server.core.announcer.solution
        if solution is None:
            return
        chief = engine.formation.chief.name
        verdicts = self._server.core.verdicts()
        trust = {(name, one.value): verdict.trust == one for name, verdict in verdicts.items() for one in Trust}
        yield _gauge("verdict", "1 for the present verdict on the baseline.", trust, "spacecraft", "verdict")
        reasons = {(name, one.value): one in verdict.reasons for name, verdict in verdicts.items() for one in Reason}
        yield _gauge("verdict_reason", "1 for each reason of the present verdict.", reasons, "spacecraft", "reason")
        baselines = {
            one.deputy: baseline_fields(chief, solution, one, verdicts[one.deputy]) for one in solution.baselines
        }
        parts = {chief: orbit_fields(chief, solution, None), **baselines}
        statuses = {(name, one.value): part["status"] == one for name, part in parts.items() for one in Status}
        yield _gauge("solution_status", "1 for the status of the last epoch.", statuses, "spacecraft", "status")
        for name, meaning, key in _PUBLISHED:
            yield _gauge(name, meaning, {own: _size(part.get(key)) for own, part in parts.items()}, "spacecraft")
        lengths_m = {name: _size(part["position_itrf_m"]) for name, part in baselines.items()}
        yield _gauge("baseline_length_meters", "Distance from the chief.", lengths_m, "spacecraft")
        fixed = {
            b.deputy: baselines[b.deputy]["fixed_satellites"] / max(1, len(b.satellites)) for b in solution.baselines
        }
        meaning = "Share of the common satellites that were fixed at the last epoch."
        yield _gauge("fixed_ratio", meaning, fixed, "spacecraft")
        for name, meaning, key in _VALIDATED:
            yield _gauge(name, meaning, {own: getattr(one, key) for own, one in engine.ranging.items()}, "spacecraft")
        fallback = engine.members.ephemeris == "precise" and rests_on_broadcast(solution)
        yield _gauge("ephemeris_fallback", "1 while broadcast ephemerides stand in for precise ones.", fallback)
        sources = {source: source == solution.ephemeris_source for source in SOURCE_NAMES}
        yield _gauge("ephemeris_source", "1 for the source of most satellites at the last epoch.", sources, "source")

    def _prediction(self) -> Iterator[Metric]:
        forecasting = self._server.forecasting
        pairs = forecasting.latest.summary["pairs"] if forecasting.latest else []
        broken = {(pair["second"], pair["first"]): not pair["safe"] for pair in pairs}
        yield _gauge("keep_out_broken", "1 while a pair may come within the keep-out distance.", broken, *_PAIR)
        for name, meaning, kind, key in _PREDICTED:
            yield _gauge(name, meaning, {(pair["second"], pair["first"]): pair[kind][key] for pair in pairs}, *_PAIR)
        yield _gauge("prediction_failing", "1 while predictions fail.", forecasting.failure is not None)

    def _models(self) -> Iterator[Metric]:
        engine = self._server.core.engine
        if (time_ns := engine.pairing.time_ns) is None:
            return
        gnss = engine.environment.gnss
        ends_ns = {"precise": gnss.precise.valid_until_ns, "broadcast": gnss.broadcast.valid_until_ns}
        ends_ns["corrected"] = gnss.corrected.valid_until_ns
        remaining_s = {
            source: (end_ns - time_ns) / NS_PER_S for source, end_ns in ends_ns.items() if end_ns is not None
        }
        meaning = "From the last epoch to the end of the GPS orbits; negative when they are stale."
        yield _gauge("ephemeris_remaining_seconds", meaning, remaining_s, "source")
        meaning = "From the last epoch to the end of the Earth orientation tables."
        remaining_ns = engine.environment.frame.valid_until_ns - time_ns
        yield _gauge("earth_orientation_remaining_seconds", meaning, remaining_ns / NS_PER_S)

    def _housekeeping(self) -> Iterator[Metric]:
        server = self._server
        yield _gauge("ready", "1 while the daemon takes data.", server.ready)
        yield _gauge("storage_ok", "0 while the disk is full or failing.", server.core.storage_fault is None)
        yield _gauge("storage_free_bytes", "Free space on the disk of the output folder.", server.core.free_bytes)
        yield _gauge(
            "journal_size_bytes", "Size of the journal and the stored solutions.", server.retention.size_bytes()
        )
        if server.scheduler is not None and (span := server.core.files.store.span()):
            covered_ns = server.scheduler.covered_until_ns
            lag_s = max(0, span[1] - (span[0] if covered_ns is None else covered_ns)) / NS_PER_S
            yield _gauge("product_lag_seconds", "Data time that no final product covers yet.", lag_s)
            yield _gauge(
                "product_period_seconds", "Data time between final products.", server.settings.products.period_s
            )


def _size(value: list[float] | float | None) -> float | None:
    return math.hypot(*value) if isinstance(value, list) else value


def _gauge(name: str, meaning: str, values: _Values | float, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"relnav_{name}", meaning, labels=labels), values)


def _counter(name: str, meaning: str, values: _Values | float, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"relnav_{name}", meaning, labels=labels), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: _Values | float) -> Metric:
    for key, value in values.items() if isinstance(values, Mapping) else [((), values)]:
        if value is not None:
            family.add_metric([key] if isinstance(key, str) else key, float(value))
    return family
