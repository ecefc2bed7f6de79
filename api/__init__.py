"""relnav for a notebook or a program. The names in `__all__` are the public Python interface; see docs/api.md."""

from relnav.api.products import Products, load_products
from relnav.api.recording import Recording, open_mission, simulate_mission
from relnav.filters.final.arc import ArcFit
from relnav.filters.prediction.predictor import Prediction
from relnav.filters.realtime.navigator import Navigator
from relnav.filters.solution import Column, EpochSolution, Outcome, Status
from relnav.models.errors import RelnavError
from relnav.models.records import Maneuver
from relnav.models.time import from_iso, to_iso
from relnav.protocols.wire.client import AsyncFeeder, Feeder, Receipt
from relnav.protocols.wire.sockets import client_keys

__all__ = [
    "ArcFit",
    "AsyncFeeder",
    "Column",
    "EpochSolution",
    "Feeder",
    "Maneuver",
    "Navigator",
    "Outcome",
    "Prediction",
    "Products",
    "Receipt",
    "Recording",
    "RelnavError",
    "Status",
    "client_keys",
    "from_iso",
    "load_products",
    "open_mission",
    "simulate_mission",
    "to_iso",
]
