"""Phases of reversed sign, which some converters write, and from which no filter can make anything."""

from itertools import islice

from relnav.models.errors import RelnavError
from relnav.models.records import ObservationEpoch
from relnav.protocols.formats.series import joined
from relnav.protocols.mission import Mission
from relnav.protocols.mission.inputs.coverage import Tracking

REVERSED_PHASES = "fall as the range grows"
_FIRST_EPOCHS = 62


def reversed_text(signals: list[str]) -> str:
    return f"its phases {' '.join(signals)} {REVERSED_PHASES}; RINEX needs the other sign, so negate them"


def refuse_reversed_phases(mission: Mission) -> None:
    """From the first epochs, if every phase of GPS L1 is reversed, or every one of an L2 that is used."""
    for spacecraft in mission.spacecraft if "G" in mission.systems else ():
        tracking = Tracking()
        epochs = joined(mission.files[spacecraft.name].observations, ObservationEpoch, spacecraft.name)
        for epoch in islice(epochs, _FIRST_EPOCHS):
            tracking.add(epoch)
        signals = tracking.reversed_phases()
        for band in ("G1", "G2") if spacecraft.antenna_l2_m else ("G1",):
            if (phases := {one for one in tracking.phases if one.startswith(band)}) and phases.issubset(signals):
                raise RelnavError(f"{spacecraft.name}: {reversed_text(signals)}")
