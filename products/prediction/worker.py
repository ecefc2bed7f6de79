"""The predictions that nobody has to ask for: the daemon's, in a process of its own, and those of a finished run."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from relnav.filters.prediction.flight import fly_one
from relnav.filters.prediction.predictor import NotReadyError
from relnav.filters.prediction.trail import LENGTH_NS
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.errors import RelnavError
from relnav.products.forking import meanwhile
from relnav.products.jobs import serve
from relnav.products.live import LiveReader
from relnav.products.prediction.making import forecast
from relnav.products.prediction.source import read_environment, read_source
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.settings import PredictionSettings

_HINDCASTS, _HINDCAST_SPACING_S = 2, 5400.0
_PREPARED_S = 48 * 3600.0  # the caches of the forces hold little more
_ANY_ORBIT_GCRF = (7e6, 0.0, 0.0, 0.0, 7546.0, 0.0)
_ELEMENTS_S = 5 * 3600.0  # mean elements are flown for three revolutions beyond the horizon

log = logging.getLogger(__name__)


def work(order: dict[str, Any]) -> dict[str, Any]:
    path, settings = Path(order["folder"]), PredictionSettings(**order["settings"])
    with suppress(NotReadyError):
        source = read_source(path, read_environment(path))
        forecast(source, settings.horizon_s, settings.keep_out_m).publish(OutputFolder(path).predictions)
        return {"made": True}
    return {"made": False}


def prepared_environment(path: Path, settings: PredictionSettings) -> Environment:
    """For `predict_run`, with its tables computed and its integrator loaded. The journal must be whole."""
    environment = read_environment(path)
    with JournalReader(path) as journal:
        last_ns = (journal.span("observation") or (0, 0))[1]
    back_s, ahead_s = _HINDCASTS * _HINDCAST_SPACING_S, min(settings.horizon_s, _PREPARED_S) + _ELEMENTS_S
    with suppress(RelnavError, ValueError):  # `predict_run` will tell
        environment.forces.tables(last_ns - LENGTH_NS - round(back_s * NS_PER_S), last_ns + round(ahead_s * NS_PER_S))
        times_ns = last_ns + np.array([0, 1800 * NS_PER_S])
        fly_one(environment.forces, environment.founded.chief, times_ns, np.array(_ANY_ORBIT_GCRF), np.ones(2))
    return environment


def predict_run(
    path: Path, settings: PredictionSettings, environment: Environment | None = None
) -> dict[str, Any] | None:
    """From the end of a run, whose summary it returns, and for the report from a few earlier epochs. Forks."""
    folder, environment = OutputFolder(path).predictions, environment or read_environment(path)
    with LiveReader(path) as live:
        first_ns, last_ns = live.span() or (0, 0)

    def hindcast() -> None:
        for back_s in (_HINDCAST_SPACING_S * (1 + count) for count in range(_HINDCASTS)):
            if (until_ns := last_ns - round(back_s * NS_PER_S)) >= first_ns + 3000 * NS_PER_S:
                with suppress(NotReadyError):
                    forecast(read_source(path, environment, until_ns), back_s, settings.keep_out_m).archive(folder)

    try:
        with meanwhile(hindcast):
            latest = forecast(read_source(path, environment), settings.horizon_s, settings.keep_out_m)
        latest.publish(folder)
    except NotReadyError:
        return None
    except (RelnavError, ValueError) as error:  # the run's own results must not be lost with it
        log.warning("There is no prediction: %s", error)
        return None
    return latest.summary


if __name__ == "__main__":
    serve(work)
