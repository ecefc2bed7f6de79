"""From the RTCM messages of several receivers and correction streams to records."""

import time
from collections import Counter
from collections.abc import Mapping
from functools import partial

from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

from relnav.models.constants import NS_PER_S
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import BroadcastEphemeris, Correction, ObservationEpoch
from relnav.models.time import DAY_NS, WEEK_NS
from relnav.protocols.formats.rtcm import weeks
from relnav.protocols.formats.rtcm.corrections import Unusable, decode_corrections, is_correction, message_name
from relnav.protocols.formats.rtcm.ephemeris import EPHEMERIS_MESSAGES, broadcast_ephemeris, heading
from relnav.protocols.formats.rtcm.framing import message_number
from relnav.protocols.formats.rtcm.observations import OBSERVATION_MESSAGES, EpochBuilder

UNDATED = "observations before the week was known"
UNDATED_CORRECTIONS = "corrections before the week was known"
MISPLACED = "corrections in the stream of a receiver"
OUT_OF_DATE = "ephemerides over a day from the observations"

_ALL_MSM = range(1071, 1138)
_LIVE_TOLERANCE_NS = 60 * NS_PER_S
_LONGEST_LAG_NS = 120 * NS_PER_S  # of one message of a stream behind another

Decoded = ObservationEpoch | BroadcastEphemeris | Correction


class Decoder:
    """The week comes from `near_ns`, a time within three days of the first epoch, if that is given.

    Otherwise it comes from the first ephemeris or, if the stream `is_live` and keeps that time, the system clock.
    The receivers share the week and the ephemerides, so one of them may send those for all.
    `corrections` names the streams that are no receivers, and says of each whether it refers to the centre of mass.
    """

    def __init__(
        self, near_ns: int | None = None, is_live: bool = False, corrections: Mapping[str, bool] | None = None
    ) -> None:
        self.corrections = corrections or {}
        self._heard_ns: dict[str, int] = {}  # the time of each stream of corrections
        self.near_ns = near_ns
        self.passed_over: Counter[str] = Counter()
        self._is_live, self._is_week_given = is_live, near_ns is not None
        self._near_at_ns = time.monotonic_ns()
        self._builders: dict[str, EpochBuilder] = {}
        self._known: dict[tuple[str, str], bytes] = {}  # the last ephemeris of each satellite and message number
        self._waiting: dict[tuple[str, str], RTCMMessage] = {}

    def take(self, spacecraft: str, payload: bytes) -> list[Decoded]:
        """The records that this message completes."""
        number = message_number(payload)
        records: list[Decoded] = []
        try:
            if number in EPHEMERIS_MESSAGES:
                self._take_ephemeris(RTCMMessage(payload))
            elif is_correction(payload):
                records += self._take_corrections(spacecraft, payload)
            elif number in OBSERVATION_MESSAGES and spacecraft not in self.corrections:
                records += self._take_observations(spacecraft, RTCMMessage(payload))
            else:
                self.passed_over[f"messages {message_name(payload)}"] += 1
        except Unusable as cause:
            self.passed_over[str(cause)] += 1
        except (RTCMMessageError, RTCMTypeError):
            self.passed_over[f"malformed messages {number}"] += 1
        # The last message of an epoch says so, whichever constellation it is of.
        if number in _ALL_MSM and len(payload) > 6 and not payload[6] & 0b10:
            records += self.finish(spacecraft)
        return records

    def finish(self, spacecraft: str) -> list[Decoded]:
        """A receiver's unfinished epoch, after the new ephemerides, which count as sent at its time."""
        epoch = self._builders[spacecraft].finish() if spacecraft in self._builders else None
        return [] if epoch is None else [*self._new_ephemerides(epoch.time_ns), epoch]

    def _new_ephemerides(self, time_ns: int) -> list[Decoded]:
        records: list[Decoded] = []
        for key, message in self._waiting.items():
            reference_ns = weeks.reference_time_ns(*heading(message)[1:], time_ns)
            if abs(reference_ns - time_ns) < DAY_NS:
                records.append(broadcast_ephemeris(message, reference_ns, time_ns))
                self._known[key] = message.payload
            else:
                self.passed_over[OUT_OF_DATE] += 1
        self._waiting.clear()
        return records

    def _take_corrections(self, stream: str, payload: bytes) -> list[Decoded]:
        if stream not in self.corrections:
            raise Unusable(MISPLACED)
        found = decode_corrections(payload, partial(self._date_correction, stream), self.corrections[stream])
        return [*self._new_ephemerides(self._heard_ns[stream]), *found] if stream in self._heard_ns else [*found]

    def _date_correction(self, stream: str, of_week_ns: int, is_bias: bool) -> tuple[int, int]:
        """Its epoch, and when it counts as heard: now if the stream keeps the clock's time, or else in its turn."""
        heard_ns = self._heard_ns.get(stream)
        if is_bias and heard_ns is not None:  # biases keep their tag for many hours
            return min(weeks.nearest_in_week(of_week_ns, heard_ns), heard_ns), heard_ns
        if (epoch_ns := self._whole_time_ns(of_week_ns)) is None:
            raise Unusable(UNDATED_CORRECTIONS)
        later_ns = (heard_ns or 0, weeks.wall_clock_ns() if self._is_live else 0)
        heard_ns = max([epoch_ns, *(time_ns for time_ns in later_ns if time_ns - epoch_ns < _LONGEST_LAG_NS)])
        if not is_bias:
            self._heard_ns[stream] = heard_ns
        return epoch_ns, heard_ns

    def _take_ephemeris(self, message: RTCMMessage) -> None:
        satellite, week, reference_s = heading(message)
        if satellite not in SATELLITE_OF or reference_s * NS_PER_S >= WEEK_NS:
            self.passed_over[f"malformed messages {message.identity}"] += 1
            return
        if self.near_ns is None and (satellite[0] == "G" or reference_s * NS_PER_S < WEEK_NS - weeks.LONGEST_LAG_NS):
            self.near_ns = weeks.latest_reference_time_ns(week, reference_s, weeks.wall_clock_ns())
            self._near_at_ns = time.monotonic_ns()
        if self._known.get((satellite, message.identity)) != message.payload:
            self._waiting[satellite, message.identity] = message

    def _take_observations(self, spacecraft: str, message: RTCMMessage) -> list[Decoded]:
        time_ns = self._whole_time_ns(getattr(message, OBSERVATION_MESSAGES[int(message.identity)][1]) * 1_000_000)
        if time_ns is None:
            self.passed_over[UNDATED] += 1
            return []
        if spacecraft not in self._builders:
            self._builders[spacecraft] = EpochBuilder(spacecraft, self.passed_over)
        builder = self._builders[spacecraft]
        records = self.finish(spacecraft) if builder.time_ns != time_ns else []
        builder.add(time_ns, message)
        return records

    def _whole_time_ns(self, of_week_ns: int) -> int | None:
        near_ns = self.near_ns
        if self._is_live:
            now_ns = weeks.wall_clock_ns()
            if not self._is_week_given and abs(weeks.nearest_in_week(of_week_ns, now_ns) - now_ns) < _LIVE_TOLERANCE_NS:
                near_ns = now_ns
            elif near_ns is not None:
                near_ns += time.monotonic_ns() - self._near_at_ns  # an outage may last for weeks
        if near_ns is None:
            return None
        self.near_ns, self._near_at_ns = weeks.nearest_in_week(of_week_ns, near_ns), time.monotonic_ns()
        return self.near_ns
