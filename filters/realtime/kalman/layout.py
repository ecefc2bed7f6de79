"""Where things are in the state vector and in the tables that the filter keeps.

The state is: motion, receiver states, a block for each channel, the receiver's bias for each signal but the first
code and phase, and last a block for each burn in progress. In the relative filter every state is a difference, deputy
less chief.
"""

import numpy as np

from relnav.models.gnss.sources import ERRORS

POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
ORBIT = slice(0, 6)
FORCE_PARAMETERS = slice(6, 11)
DRAG_SCALE = 6
EMPIRICAL = 8  # R, T, N
MOTION_STATES = 11

CLOCK = 11
VERTICAL_IONOSPHERE = 12
PHASE_CLOCK = 13  # a baseline's phases less its codes: a slip of the only satellite in view is such a step
CHIEF_ERROR = 14  # x, y, z of the chief, as far as the single differences reveal them
ANTENNA_HEIGHT = 17  # of the phase centre, above where it is said to be
FIRST_CHANNEL = 18

# Within a channel's block, all in metres.
RANGE_ERROR = 0  # what is slow and the same on all signals: ephemeris error, phase pattern, multipath
IONOSPHERE = 1  # on the first band, beyond the mapped vertical delay
AMBIGUITY = 2  # the first band, then in a baseline the second

BURN_STATES = 4  # corrections to the planned RTN acceleration, and to the start

# A satellite's measurements. The chief's filter, on one combination, has the first two.
CODE_1, PHASE_1, CODE_2, PHASE_2 = range(4)

# One satellite at one epoch.
SIGHTING = np.dtype(
    [
        ("prn", "f8"),
        ("source", "f8"),  # of the ephemeris; 0: there is none
        ("issue", "f8"),
        ("lock_count", "f8"),  # changes when the receiver reports a loss of lock, and with the signals
        ("group", "f8"),  # the same where the phases are of the same signals
        ("bias", "f8", (4,)),  # names the receiver's bias of each measurement; 0: it has none
        ("half_cycle", "f8"),  # 1 where the receiver says that a phase may be half a cycle off
        ("dispersion", "f8", (4,)),  # metres for each metre of ionospheric delay on the first band
        ("residual_m", "f8", (4,)),  # observed less computed, without the coarse receiver clock
        ("sight", "f8", (3,)),  # GCRF unit vector towards the satellite
        ("parallax", "f8", (3,)),  # the deputy's sight less the chief's
        ("elevation_rad", "f8"),
        ("azimuth_rad", "f8"),
        ("sky_deg", "f8", (4,)),  # of a baseline: its place on the sky plot of the deputy's antenna, then the chief's
        ("slant_factor", "f8"),
        ("vertical_ionosphere_partial", "f8"),
        ("cn0_db_hz", "f8"),
        *((name, "f8") for name in ERRORS),  # of the ephemeris
        ("wind_up_cycles", "f8"),
        ("wavelength_m", "f8", (2,)),  # of this satellite's two bands; NaN for one that is not in use
        ("ionosphere_factor", "f8"),  # the delay on its second band over that on its first; NaN with one
        # The channel's Gauss-Markov states, as the owning filter expects them to behave.
        ("error_sigma_m", "f8"),
        ("error_time_s", "f8"),
        ("ionosphere_sigma_m", "f8"),
    ]
)

# One satellite that has states in the filter.
CHANNEL = np.dtype(
    [
        ("prn", "f8"),
        ("pass_id", "f8"),  # 0 until the ambiguity has been initialised
        ("source", "f8"),
        ("issue", "f8"),
        ("lock_count", "f8"),
        *((name, "f8") for name in ("group", "half_cycle", "ionosphere_factor")),  # as in its sightings
        ("wavelength_m", "f8", (2,)),
        ("sky_deg", "f8", (4,)),
        ("unseen_s", "f8"),
        ("fate", "f8"),  # at this epoch
        ("error_sigma_m", "f8"),  # 0 in a new channel
        ("ionosphere_rate_m_s", "f8"),  # the largest of late, where that exceeds the usual process noise
        ("rejections", "f8"),  # of the phase, in a row
        ("roughness", "f8"),  # recent mean square of the phase's normalised residual
        ("epochs", "f8"),  # with accepted phase, in this pass
        ("code_samples", "f8"),  # independent ones, in this pass
        ("held", "f8"),  # 1 while the ambiguities are fixed
        ("datum", "f8"),
        ("astray", "f8"),  # the probability that their range is wrong
        ("cycles", "f8", (2,)),  # their values, less the datum's
    ]
)
