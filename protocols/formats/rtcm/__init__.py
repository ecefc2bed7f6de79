"""RTCM 3 (RTCM 10403.3) of GPS and Galileo: observations in MSM4 to MSM7, ephemerides and state-space corrections."""

from relnav.protocols.formats.rtcm.captures import (
    describe,
    first_correction_ns,
    holds_corrections,
    read_captures,
    read_corrections,
)
from relnav.protocols.formats.rtcm.decoder import Decoder
from relnav.protocols.formats.rtcm.framing import Framer

__all__ = [
    "Decoder",
    "Framer",
    "describe",
    "first_correction_ns",
    "holds_corrections",
    "read_captures",
    "read_corrections",
]
