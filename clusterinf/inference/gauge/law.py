"""How often a Wald test would reject a true null.

W is taken to be λ times Hotelling's T² on η degrees of freedom (Pustejovsky and Tipton, 2018).
"""

import math
from typing import NamedTuple

import numpy as np

from clusterinf.covariance.variance import Covariance
from clusterinf.numerics.tails import wald_critical_value, wald_tail

NOMINAL = 0.05
BORDERLINE = 0.08  # for a correction: Bradley's (1978) bound of 1.5 times that, rounded up
# For a warning, which fails --strict. The law is good to about a point, so this is surely past the
# bound. Fifty states with ordinary regressors reach 8.7%, and have passed --strict since release.
TOO_OFTEN = 0.09
PLENTY = 5_000  # degrees of freedom past which nothing changes


class Law(NamedTuple):
    restrictions: int
    df: float  # η
    inflation: float  # λ: the mean squared error over the reported variance

    def tail(self, statistic: float) -> float:
        eta = min(self.df, PLENTY)
        if (left := eta - self.restrictions + 1) <= 0:
            return 1.0
        return wald_tail(statistic / self.inflation * left / eta, self.restrictions, left)

    def size(self, df: float | None, hotelling: bool = False) -> float:
        """Of the 5% test against F(q, `df`), scaled as Hotelling's or not. With None, χ²."""
        df, count = min(df or PLENTY, PLENTY), self.restrictions
        factor = (df + count - 1) / df if hotelling else 1
        return self.tail(factor * wald_critical_value(NOMINAL, count, df))


class Reading(NamedTuple):
    """What the gauge finds of one test. The last four are factors on the variance."""

    restrictions: int
    df: float
    kept: float = 1.0  # the share of the variance that residuals keep, after leverage
    skew: float = 1.0
    bias: float = 1.0  # from instruments
    weighting: float = 1.0  # from GMM's estimated weight
    serial: float = 1.0  # from correlation beyond the lags

    def shortfall(self, covariance: Covariance) -> float:
        """The true variance over this one. cr0 is too small, and the jackknife as much too big."""
        power, kept = covariance.leverage_power, max(self.kept, 0.01)
        unmended = kept ** (2 * power - 1) * self.weighting ** (1 - power) * self.serial
        return float(unmended / covariance.factor)

    def size(self, covariance: Covariance, df: float | None) -> float:
        """`df` is what the test's row reports."""
        inflation = self.shortfall(covariance) * self.skew * self.bias
        return Law(self.restrictions, self.df, inflation).size(df, bool(covariance.own_df))

    @property
    def _factors(self) -> dict[str, float]:
        """η degrees of freedom do as much as a factor of 1 + 2.4/η, at 5%."""
        uneven = (1 + 2.4 / max(self.df, 0.1)) / max(self.kept, 0.01)
        factors = {"joint" if self.restrictions > 1 else "uneven": uneven, "skew": self.skew}
        return factors | {"bias": self.bias, "moments": self.weighting, "serial": self.serial}

    @property
    def cause(self) -> str:
        return max(self._factors, key=self._factors.__getitem__)

    @property
    def correctable(self) -> bool:
        """A better variance mends neither skewness nor bias, and needs some degrees of freedom.

        The samples that those mislead show least of them, so here they count twice.
        """
        left = min(self.df, PLENTY) - self.restrictions + 1
        seen = left >= 0.5 and self.kept > 0.4  # two treated clusters pass, and one does not
        unmended = self.skew * self.bias
        slight = unmended**2 < math.prod(self._factors.values()) / unmended
        size = Law(self.restrictions, self.df, unmended).size(left, hotelling=True) if seen else 1
        return slight and size <= BORDERLINE


def two_step_inflation(spare_moments: int, clusters: float) -> float:
    """With normal moments, an estimated weight adds variance while the reported one loses some."""
    left = clusters - spare_moments - 2
    return (clusters - 1) * (clusters - 2) / (left * (left + 1)) if left > 0 else np.inf


def roughly(size: float) -> str:
    return f"about {size:.0%}" if size < 0.3 else "over 30%"
