"""The regression on a reassigned treatment, from sums by cluster. See docs/few-clusters.md.

Paths are combinations of a few basic ones, so sums are kept for those and not for every path.

Q spans the other columns, ẽ is the residual of y − cd on them, and s̃_g = Q_g′ẽ_g. With z the path
that cluster g draws, ν_g = z′z, m_g = Q_g′z and r_g = z′ẽ_g, so a draw costs O(Gk²):

    m = Σ m_g     D = Σ ν_g − m′m     b* = Σ r_g / D
    e_g = r_g − m′s̃_g − b*(ν_g − 2m′m_g + m′B_g m)     t* = b*D / √(κ Σ e_g²)
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from clusterinf import limits
from clusterinf.effects.sweep import Sweeper
from clusterinf.fits.capabilities import LeastSquares
from clusterinf.inference.bootstrap.wild_ols import cr1_factor
from clusterinf.inference.permutation.paths import Paths
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import transposed
from clusterinf.sample.needs import Needs
from clusterinf.streaming.rows import Batch, RowKernel, Sums, add_up

_UNDEFINED = 1e-10  # of the sample's D


class Reassigned(NamedTuple):
    """What some assignments make of the regressors, whatever the outcome is."""

    mixtures: Array  # each cluster's path in terms of the basic ones: G × draws × r
    explained: Array  # m: draws × k
    shares: Array  # ν_g − 2m′m_g + m′B_g m: G × draws
    spread: Array  # D, or NaN

    def fitted(self, along_paths: Array, along_others: Array) -> tuple[Array, Array]:
        """b* and every e_g/D, from z′ẽ_g (… × G × r) and s̃_g (… × G × k)."""
        own = np.einsum("gbr,...gr->...gb", self.mixtures, along_paths)
        slope = own.sum(axis=-2) / self.spread
        own -= along_others @ self.explained.T
        own -= slope[..., None, :] * self.shares
        own /= self.spread
        return slope, own


def path_values(
    basic: Array, periods: Array | None, needs: Needs, nested: Sequence[str], batch: Batch
) -> Array:
    """The basic paths on a batch's rows, swept of the effects nested in the clusters."""
    values = basic[
        :, np.zeros_like(batch.cluster) if periods is None else periods[batch.ids["period"]]
    ]
    values = np.ascontiguousarray(values)
    if nested:  # such batches hold whole clusters
        effects = [e.on(slice(None)) for e in needs.effects_in(batch.ids, nested)]
        Sweeper(effects, batch.weights).sweep(values)
    return values


def _columns(paths: RowKernel, loadings: Array, batch: Batch) -> Array:
    return np.vstack([paths(batch), batch.project(loadings)])


def _kernel(columns: RowKernel, batch: Batch) -> Sums:
    return [batch.segments.cross_products(batch.scaled(columns(batch)))]


class PathDesign:
    def __init__(self, fit: LeastSquares, position: int, paths: Paths) -> None:
        regression, absorbed = fit.working_regression(), fit.linear.absorbed
        contrast = regression.to_terms[position]
        self._spread, self.factor = 1 / (contrast @ contrast), cr1_factor(fit)
        to_others = np.linalg.qr(contrast[:, None], mode="complete")[0][:, 1:]
        others = regression.basis @ to_others
        values = paths.values
        if "Intercept" in fit.terms or (absorbed and any(e.constant for e in absorbed.effects)):
            values = values - values.mean()  # keeps D's digits if the treatment is far from zero
        _, lengths, basic = np.linalg.svd(values, full_matrices=False)
        basic = basic[lengths > 1e-13 * lengths[0]]
        self._mixtures, rank = values @ basic.T, len(basic)
        needs = fit.linear.sample.selection.needs
        basic_paths = partial(
            path_values, basic, paths.periods, needs, absorbed.nested if absorbed else ()
        )
        partialled = regression.basis @ contrast * self._spread
        directions = np.column_stack([others, regression.residual, partialled])
        limits.require_memory(
            3 * fit.n_clusters * (rank + directions.shape[1]) ** 2,
            "This permutation test",
            "Use fewer terms, or coarser periods.",
        )
        loadings = regression.products.loadings(directions)
        kernel = partial(_kernel, partial(_columns, basic_paths, loadings))
        (sums,) = add_up(regression.products.rows, kernel)
        self.columns = partial(_columns, basic_paths, loadings[:, :-2])  # z, and then Q
        z, q = slice(rank), slice(rank, -2)
        self._squares, self._cross, self._leverage = (
            np.ascontiguousarray(sums[:, a, b]) for a, b in ((z, z), (z, q), (q, q))
        )
        # Under d = c, ẽ is û plus β̂ − c times the partialled treatment.
        self.outcomes = [np.ascontiguousarray(sums[:, -2:, part].swapaxes(0, 1)) for part in (z, q)]
        self.numbers = fit.n_clusters * (rank + others.shape[1]) // 2 + 1

    def reassign(self, drawn: Array) -> Reassigned:
        mixtures = self._mixtures[drawn.T]
        flat = mixtures.swapaxes(0, 1).reshape(len(drawn), -1)
        explained = flat @ self._cross.reshape(flat.shape[1], self._cross.shape[2])
        crossed = mixtures @ self._squares - 2 * explained @ transposed(self._cross)
        shares = np.einsum("gbr,gbr->gb", crossed, mixtures)
        shares += np.einsum("gbk,bk->gb", explained @ self._leverage, explained)
        spread = shares.sum(axis=0)
        spread[spread < _UNDEFINED * self._spread] = np.nan
        return Reassigned(mixtures, explained, shares, spread)

    def outcomes_of(self, sums: Array, effect: float) -> tuple[Array, Array]:
        """What `fitted` takes, from other errors' sums along `columns`, if β − c is `effect`."""
        along_paths, along_others = np.split(sums, [self._cross.shape[1]], axis=-1)
        explained = along_others.sum(axis=-2)
        paths, others = (effect * each[1] for each in self.outcomes)
        return (
            along_paths + paths - np.einsum("grk,...k->...gr", self._cross, explained),
            along_others + others - np.einsum("gjk,...k->...gj", self._leverage, explained),
        )

    def draw(self, drawn: Array) -> Array:
        """The coefficients of `Lines`."""
        slopes, (e0, e1) = self.reassign(drawn).fitted(*self.outcomes)
        variances = [np.einsum("gb,gb->b", a, b) for a, b in ((e0, e0), (e0, e1), (e1, e1))]
        return np.vstack([slopes, self.factor * np.array(variances)])
