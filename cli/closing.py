"""What follows the last epoch of `relnav process`: the prediction and the report."""

from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relnav.protocols.settings import PredictionSettings

if TYPE_CHECKING:
    from relnav.models.environment import Environment


class Closing:
    def __init__(self, out: Path, settings: PredictionSettings) -> None:
        self._out, self._settings = out, settings
        self._environment: Environment | None = None

    def preparations(self, is_journal_whole: Callable[[], bool]) -> Iterator[None]:
        """Steps for idle moments. They only save `finish` time, and need not be taken."""
        import_module("relnav.products.report.run")
        yield
        if self._settings.enabled:
            from relnav.products.prediction.worker import prepared_environment

            while not is_journal_whole():
                yield
            self._environment = prepared_environment(self._out, self._settings)

    def finish(self) -> dict[str, Any] | None:
        """Returns the summary of the prediction."""
        from relnav.products.report.run import write_run_report

        prediction = None
        if self._settings.enabled:
            from relnav.products.prediction.worker import predict_run

            prediction = predict_run(self._out, self._settings, self._environment)
        write_run_report(self._out)
        return prediction
