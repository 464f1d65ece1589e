"""The error of the mean of a series whose rows are correlated in time.

The slowest cosine components of a steady series are nearly independent, and each has the variance
of the mean times the number of rows. Their mean square thus gives an error with a known number of
degrees of freedom, without a guess at the correlation time.
"""

import numpy as np
from scipy import fft

from crgw_lammps.nucleation.first_passage import Floats

FEWEST_ROWS = 12
_COSINES = 12


def variance_of_mean(series: Floats) -> tuple[Floats, int]:
    """Returns the variance of the mean over the first axis, and its degrees of freedom."""
    degrees = min(_COSINES, len(series) // 3)
    slowest = fft.dct(series, axis=0, norm="ortho")[1 : degrees + 1]
    return np.mean(slowest**2, axis=0) / len(series), degrees
