"""What a covariance takes from a fit, and what it gives to a test."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from clusterinf.fits.fit import Fit
from clusterinf.fits.stack import Stack
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import Grouped
from clusterinf.numerics.linalg import outer_sum
from clusterinf.numerics.refits import Refits
from clusterinf.results import Diagnostics
from clusterinf.sample.lags import Lagged
from clusterinf.sample.sample import Sample
from clusterinf.spec.types import ModelSpec
from clusterinf.warning import ResultWarning

Scored = Fit | Stack


class Block(NamedTuple):
    """The only contrasts whose covariance is wanted."""

    subject: str  # as a warning names them
    jacobian: Array


class Settings(NamedTuple):
    sample: Sample
    shown: Collection[str]  # the terms worth a warning
    block: Block | None

    @property
    def model(self) -> ModelSpec:
        return self.sample.model

    @property
    def two_way(self) -> bool:
        return len(self.model.cluster) == 2

    @property
    def keys(self) -> Mapping[str, Any]:
        """The model's keys, for a covariance that has its own. One that is not set is None."""
        own = (key for kind in self.model.covariances.values() for key in kind.keys)
        return dict.fromkeys(own) | self.model.resolved


@dataclass(frozen=True, eq=False)
class Covariance:
    """V = `root`′`root`. RVR′ from the root keeps digits that V itself would have lost."""

    name: str
    root: Array
    df: float
    rank: float = np.inf  # the most restrictions that it can test
    # For `df`: that of the rows of R, each alone or all together. A joint F is then Hotelling's.
    own_df: Callable[[Array, bool], Array] | None = None
    # What it does to cr0, for the warnings about size: a small-sample factor, and the share of the
    # jackknife's correction for leverage that it makes, on a log scale.
    factor: float = 1.0
    leverage_power: float = 0.0
    refits: Refits | None = None  # they tell which contrasts have no variance
    refit_name: Callable[[int], str] = str  # as in "without cluster 4"
    lagged: Lagged | None = None  # the sums by period behind hac and dk
    areas: Grouped | None = None  # for conley: each row's number, and the area that it lies in
    repaired: bool = False  # negative eigenvalues were set to zero
    unrepaired: Array | None = None  # the terms' variances, if the whole matrix is indefinite
    # Woodruff's method: the factor on each term's influence, and the quantiles' own limits by their
    # places. A quantile whose limits are None has no variance.
    rescaled: Array | float = 1.0
    intervals: Mapping[int, tuple[float, float] | None] = field(default_factory=dict)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    warnings: list[ResultWarning] = field(default_factory=list)

    @property
    def matrix(self) -> Array:
        return np.asarray(self.root.T @ self.root)


@dataclass(frozen=True, eq=False)
class ThreeTerm(Covariance):
    """`root` is V_a's. A test takes the most cautious of V_a + V_b − V_ab, V_a and V_b."""

    _: KW_ONLY
    second: Array
    cells: Array

    @property
    def matrix(self) -> Array:
        return np.asarray(outer_sum(self.root) + outer_sum(self.second) - outer_sum(self.cells))

    def candidates(self, jacobian: Array) -> Array:
        """The three RVR′."""
        a, b, ab = (outer_sum(each @ jacobian.T) for each in (self.root, self.second, self.cells))
        return np.array([a + b - ab, a, b])

    def errors(self, jacobian: Array) -> Array:
        roots = (self.root, self.second, self.cells)
        a, b, ab = (np.square(each @ jacobian.T).sum(axis=0) for each in roots)
        return np.asarray(np.sqrt(np.max([a + b - ab, a, b], axis=0)))
