"""RTCM 3 (RTCM 10403.3): GPS and Galileo observations in MSM4 to MSM7, and ephemerides in 1019, 1045 and 1046."""

from relnav.protocols.formats.rtcm.captures import describe, read_captures
from relnav.protocols.formats.rtcm.decoder import Decoder
from relnav.protocols.formats.rtcm.framing import Framer

__all__ = ["Decoder", "Framer", "describe", "read_captures"]
