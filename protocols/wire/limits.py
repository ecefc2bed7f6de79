"""What one request may hold, and the error for one that breaks a rule."""

from relnav.models.errors import RelnavError

MAX_REQUEST_BYTES = 2 * 1024 * 1024
MAX_FRAME_BYTES = 2 * MAX_REQUEST_BYTES  # beyond this ZeroMQ drops the connection without reading the frame
MAX_FRAMES = 8  # of one request, with its envelope
MAX_CONTROL_BYTES = 4096
MAX_BATCH_MESSAGES = 1000
MAX_LIST_LENGTH = 32_768
MAX_MAP_LENGTH = 64
MAX_TEXT_LENGTH = 128
MAX_OBSERVED_SATELLITES = 64
MAX_PRODUCT_SATELLITES = 200
MAX_SPACECRAFT = 64  # that can be reached by joining
MAX_SIGNALS = 32
MAX_CORRECTED_SATELLITES = 63  # as in RTCM
MAX_LATER_PATTERNS = 32
MAX_GRAVITY_DEGREE = 300
MAX_QUEUED_EPOCHS = 10_000  # of each spacecraft, waiting for the other feeds
MAX_TIME_NS = 2**62  # the year 2126; the difference of any two times fits 64 bits

# Physical bounds of the values that are given for each satellite.
MAX_CODE_M, MAX_PHASE_CYCLES = 1e10, 1e12
LEAST_RADIUS_M, MAX_POSITION_M = 1e7, 1e8
MAX_CLOCK_S = 1.0
MAX_ACCURACY_M = MAX_CORRECTION_M = 1000.0

REASONS = ("malformed", "version", "too_large", "invalid", "unknown_spacecraft", "forbidden", "busy", "storage")
TEMPORARY_REASONS = ("busy", "storage")


class WireError(RelnavError):
    """A request or message is refused. `reason` is one of `REASONS`."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def quoted(value: object) -> str:
    """A sender's value, made safe and short for an error message."""
    return ascii(value[:40]) if isinstance(value, str) else f"a value of type {type(value).__name__}"
