"""Which source of orbits and clocks would serve a mission's satellites, found by asking as the navigator would."""

import heapq
from collections import Counter
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from relnav.models.constants import NS_PER_S
from relnav.models.gnss.constellation import Constellation
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.gnss.sources import commonest_source
from relnav.models.records import BroadcastEphemeris, Correction
from relnav.protocols.mission import Mission
from relnav.protocols.mission.corrections import captured
from relnav.protocols.mission.inputs.coverage import Span
from relnav.protocols.mission.records import navigation_messages

STEP_NS = 60 * NS_PER_S


class CorrectionSurvey(NamedTuple):
    heard: Counter[str]  # records within the span, by kind; ephemerides are "broadcast"
    corrected_ns: list[int]  # the times, a step apart, at which most of the satellites are corrected


def survey_corrections(mission: Mission, span: Span, satellites: set[str]) -> CorrectionSurvey:
    gnss, survey = Constellation("precise"), CorrectionSurvey(Counter(), [])
    numbers = np.array(sorted(SATELLITE_OF[name] for name in satellites if name in SATELLITE_OF), np.int64)
    sent = navigation_messages(mission, *span), ((record.time_ns, record) for record in captured(mission, *span))
    due_ns = span[0]
    for sent_ns, record in chain(heapq.merge(*sent, key=itemgetter(0)), [(span[1] + 1, None)]):
        while due_ns < min(sent_ns, span[1] + 1):
            found = gnss.transmitters(numbers, due_ns)
            if commonest_source(found["source"][np.isfinite(found["clock_s"])].tolist()) == "corrected":
                survey.corrected_ns.append(due_ns)
            gnss.forget_before(due_ns)
            due_ns += STEP_NS
        if isinstance(record, Correction | BroadcastEphemeris):
            gnss.apply(record)
            survey.heard[record.kind if isinstance(record, Correction) else "broadcast"] += 1
    return survey
