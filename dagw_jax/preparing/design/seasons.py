"""Regressors for cycles of known lengths: the harmonics of each period."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.preparing.design.series import Times

MOST_HARMONICS = 12  # they give each hour of a day, or month of a year, an effect of its own
_AT_NYQUIST = 0.25  # steps; a wave this close to two steps long has a sine that no row shows


class Seasons(NamedTuple):
    """Periods in the units of the times."""

    periods: tuple[float, ...] = ()
    origin: float = 0.0  # the time of some fitted row
    step: float = 1.0  # the mean one

    def _waves(self) -> tuple[list[float], list[float]]:
        """The frequencies of the cosines, and those of the sines."""
        cosines, sines = [], []
        for period in self.periods:
            for harmonic in range(1, MOST_HARMONICS + 1):
                spare_steps = period / self.step - 2 * harmonic
                if spare_steps > -_AT_NYQUIST:
                    cosines.append(harmonic / period)
                if spare_steps > _AT_NYQUIST:
                    sines.append(harmonic / period)
        return cosines, sines

    @property
    def width(self) -> int:
        """The number of regressors."""
        return sum(map(len, self._waves()))

    def at(self, times: Times) -> Float[np.ndarray, "n width"]:
        """The regressors of rows at these times."""
        angles = 2 * np.pi * np.nan_to_num(times - self.origin)[:, None]
        cosines, sines = self._waves()
        return np.hstack([np.cos(angles * cosines), np.sin(angles * sines)])
