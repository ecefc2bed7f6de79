"""An estimated orbit, as a value that can be kept, shown or carried forward."""

from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.rtn import rtn_axes_many


@dataclass(frozen=True, slots=True, eq=False)
class OrbitState:
    """Position (m) and velocity (m/s) in the GCRF, then any of the force parameters that `step_orbit` takes.

    With a `chief`, every element is a difference, deputy less chief. The arrays are read-only copies.
    """

    time_ns: int
    mean: FloatArray
    covariance: FloatArray
    chief: "OrbitState | None" = None

    def __post_init__(self) -> None:
        if len(self.mean) < 6 or np.shape(self.covariance) != 2 * np.shape(self.mean):
            raise ValueError("a state needs six elements or more, and a covariance with a row and a column for each")
        for name in ("mean", "covariance"):
            object.__setattr__(self, name, np.array(getattr(self, name), np.float64))
            getattr(self, name).flags.writeable = False

    @property
    def sigma_rtn_m(self) -> FloatArray:
        """Of the position, along the chief's axes."""
        axes = rtn_axes_many((self.chief or self).mean[None, :6])[0]
        return np.sqrt(np.diag(axes @ self.covariance[:3, :3] @ axes.T))
