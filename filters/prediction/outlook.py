"""A prediction with all that an operator asks of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relnav.filters.prediction.elements import RelativeElements, mean_elements
from relnav.filters.prediction.predictor import LONGEST_HORIZON_S, Prediction, Predictor
from relnav.filters.prediction.safety import Approach, approaches
from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError

_SEARCH_STEP_NS = 30 * NS_PER_S


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    prediction: Prediction
    approaches: Sequence[Approach]
    first_elements: Mapping[str, RelativeElements]  # by deputy, at the last measured epoch
    last_elements: Mapping[str, RelativeElements]  # and at the horizon, after the burns


def look_ahead(predictor: Predictor, horizon_s: float, step_s: float = 60.0) -> Outlook:
    """The rows are at whole multiples of `step_s` in GPS time."""
    if not 1.0 <= step_s <= horizon_s <= LONGEST_HORIZON_S:
        raise RelnavError("the horizon must be a week at most, and the step between a second and the horizon")
    start_ns, step_ns = predictor.from_ns, round(step_s * NS_PER_S)
    end_ns = start_ns + round(horizon_s * NS_PER_S)
    rows_ns = np.arange(-(-start_ns // step_ns), end_ns // step_ns + 1) * step_ns
    searched_ns = np.append(np.arange(start_ns, end_ns, _SEARCH_STEP_NS), end_ns)
    swarm = predictor.swarm(np.union1d(rows_ns, searched_ns))
    first, last = (mean_elements(predictor.forces, swarm, row) for row in (0, len(swarm.times_ns) - 1))
    return Outlook(predictor.in_itrf(swarm.at(rows_ns)), approaches(swarm.at(searched_ns)), first, last)
