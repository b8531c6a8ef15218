"""A fit's influence, summed by the units that a covariance takes to be independent."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from clusterinf.effects.sweep import nested_in
from clusterinf.fits.capabilities import (
    Averaged,
    Contrasting,
    LeastSquares,
    Leveraged,
    Linear,
    Predicting,
)
from clusterinf.fits.domains import ByDomain
from clusterinf.fits.fit import Fit
from clusterinf.inference.diagnostics.measures import DUMMY_WORK, effective_clusters
from clusterinf.inference.gauge.spread import Spread
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import Grouped
from clusterinf.numerics.linalg import norms, outer_sum, root
from clusterinf.regression.least_squares import Regression
from clusterinf.sample.lags import lagged_meat
from clusterinf.streaming.cells import Cell, Joining, cell_sums
from clusterinf.streaming.rows import Batch, RowKernel, Rows, Sums, add_up

AMPLE, AMPLE_EACH = 300, 30  # effective units, and for each restriction: no closer look is needed
BY_CLUSTER, BY_ROW = ("cluster",), ("row",)
# Of a mean's skewness γ, its log keeps γ − 1.5σ/μ: in size about half, for a count or a lognormal.
_LINKED = 0.5
_BLOCK_WORK = 1e8  # clusters × terms × (columns with the crossed effects' dummies)²


def _regressors(loadings: Array, batch: Batch) -> Array:
    return batch.scaled(batch.project(loadings))


def _scores(source: RowKernel, loadings: Array, batch: Batch) -> Array:
    """The last two lines of `loadings` are for a constant."""
    return np.asarray(loadings[:-2].T @ source(batch) + loadings[-2:].sum(axis=0)[:, None])


def _products(left: RowKernel, right: RowKernel, batch: Batch) -> Array:
    return (left(batch)[:, None] * right(batch)).reshape(-1, len(batch.cluster))


def _squares(values: RowKernel, batch: Batch) -> Array:
    return np.square(values(batch))


def _row_moments(values: RowKernel, batch: Batch) -> Sums:
    squares = _squares(values, batch)
    return [squares.sum(axis=1), np.vecdot(squares, squares)]


def _frame_of(regression: Regression) -> tuple[Rows, Array, Array]:
    products = regression.products
    columns = np.column_stack([regression.basis, regression.residual, products.constant])
    return products.rows, columns, regression.to_terms


@dataclass(frozen=True, eq=False)
class Units:
    """Of a regression, whose columns Q are orthonormal. Without one, the rows' scores stand in."""

    fit: Fit
    cell: Cell
    joining: Joining | None = None

    @cached_property
    def regression(self) -> Regression | None:
        if isinstance(self.fit, LeastSquares):  # a reduced form's is not its model's
            return self.fit.regression
        return self.fit.swept_regression() if isinstance(self.fit, Leveraged) else None

    @cached_property
    def _with_dummies(self) -> Regression | None:
        """Effects that cross the clusters have leverage: a pair's takes half of the variance."""
        fit = self.fit
        if not (isinstance(fit, Linear) and isinstance(fit, Leveraged) and fit.linear.dummy_count):
            return None
        if self.cell != BY_CLUSTER or len(fit.sample.model.cluster) > 1:
            return None
        block = (len(fit.terms) + fit.linear.dummy_count) ** 2
        if fit.n_obs * block > DUMMY_WORK or fit.n_clusters * len(fit.terms) * block > _BLOCK_WORK:
            return None
        regression = fit.working_regression()
        return regression if regression.products.held else None

    @cached_property
    def block_share(self) -> float:
        """Absorbed blocks of whole clusters, such as pairs, as a share of the clusters.

        They take that share of the variation between clusters from the residuals, however many
        the clusters are. Blocks of over twenty clusters take too little to matter.
        """
        fit, count = self.fit, self.fit.n_clusters
        absorbed = fit.linear.absorbed if isinstance(fit, Linear) else None
        if not absorbed or self.cell != BY_CLUSTER:
            return 0.0
        many = [role for role in absorbed.crossed if count / 20 <= absorbed.levels[role] < count]
        blocks = [r for r in many if nested_in(absorbed.all_rows.cluster, absorbed.all_rows.ids[r])]
        return max((absorbed.levels[role] / count for role in blocks), default=0.0)

    @cached_property
    def _between(self) -> Array:
        """The part of Q′Q that lies between the clusters."""
        assert self.regression
        products = self.regression.products
        directions = np.column_stack([self.regression.basis, products.constant])
        sums = products.cross(directions, products.constant)
        return outer_sum(sums[:, :-1] / np.sqrt(sums[:, -1:]))

    def kept_by_blocks(self, jacobian: Array) -> float:
        """The share of variance that the blocks leave, where their dummies are not written out."""
        if not self.block_share or (self.fit.n_clusters < AMPLE and self._with_dummies):
            return 1.0
        contrast = np.linalg.qr(self._frame[2].T @ jacobian.T)[0]
        between = np.trace(contrast.T @ self._between @ contrast) / len(jacobian)
        return float(1 - self.block_share * between)

    @cached_property
    def _frame(self) -> tuple[Rows, Array, Array]:
        """The rows; Q, the residual and the constant as directions; and each term's contrast."""
        if regression := self.regression:
            return _frame_of(regression)
        spread = root(self.fit.row_meat())
        columns = np.pad(np.linalg.pinv(spread), (0, 2))
        columns[-2:, -2:] = np.eye(2)
        return self.fit.rows, columns, self.fit.bread @ spread.T

    def _values(self, directions: Array) -> RowKernel:
        if self.regression:
            return partial(_regressors, self.regression.products.loadings(directions))
        assert self.fit.row_scores
        return partial(_scores, self.fit.row_scores, directions)

    def _sums(self, kernel: RowKernel) -> Grouped:
        return cell_sums(self._frame[0], kernel, self.cell, self.joining)

    @cached_property
    def effective(self) -> Array:
        """For each term, the equal units that these are worth. It takes one pass at most."""
        if self.cell == BY_CLUSTER and not self.regression:
            if isinstance(self.fit, Contrasting):
                return np.asarray(
                    np.minimum(self.fit.treated_clusters, self.fit.untreated_clusters)
                )
            return 3 * effective_clusters(np.square(self.fit.influence))  # as for normal ones
        rows, columns, to_terms = self._frame
        directions = columns[:, :-2] @ (to_terms.T / norms(to_terms.T))
        if self.cell == BY_ROW and not self.joining:  # they are too many to hold
            kernel = partial(_row_moments, self._values(directions))
            shares, squares = add_up(rows, kernel, ordered=False)
            return np.asarray(np.square(shares) / squares)
        if self.regression and self.cell == BY_CLUSTER:
            return effective_clusters(self.regression.products.squares(directions))
        return effective_clusters(self._sums(partial(_squares, self._values(directions))).values)

    def work(self, jacobian: Array) -> float:
        """The numbers that `spreads` goes through."""
        size = (len(self.fit.terms) + 2) * (len(jacobian) + 1)
        held = self.regression and self.regression.products.held and self.cell == BY_CLUSTER
        return (self.fit.n_clusters if held else self.fit.n_obs) * size

    @cached_property
    def by_period(self) -> Grouped:
        """Each cell's means of Q and the residual, times the root of its weight."""
        rows, columns, _ = self._frame
        kernel = partial(_products, self._values(columns), self._values(columns[:, -1:]))
        codes, sums = lagged_meat(
            cell_sums(rows, kernel, self.cell), self.fit.sample.periods, 0
        ).cells
        return Grouped(codes, sums[:, :-1] / np.sqrt(sums[:, -1:]))

    def spreads(self, jacobian: Array) -> Iterator[Spread]:
        regression = self._with_dummies or self.regression
        _, left, to_terms = _frame_of(regression) if regression else self._frame
        contrast = to_terms.T @ jacobian.T
        right = np.column_stack([left[:, :-2] @ contrast, left[:, -1]])
        if regression and self.cell == BY_CLUSTER:
            units, sums = self.fit.sample.units, regression.products.cross(left, right)
        else:
            units, flat = self._sums(partial(_products, self._values(left), self._values(right)))
            sums = flat.reshape(len(units), left.shape[1], -1)
        moved, influence = sums[:, :-2, :-1], sums[:, -2, :-1]  # the first is B_gA
        shares, weight = contrast.T @ moved, sums[:, -1, -1]
        leverage = _leverage(moved, contrast)
        lean = np.zeros(len(units))
        if isinstance(self.fit, Predicting) and self.regression:
            lean = sums[:, -1, 0] / np.sqrt((shares[:, 0, 0] * weight).clip(1e-300))
            lean *= _LINKED ** (1 / 3) if self.fit.response else 1
        if not self.regression:
            shares, leverage = _smoothed(shares, weight), _smoothed(leverage, weight)
        yield Spread(units, influence, shares, leverage.clip(0, 1), weight, lean.clip(-1, 1))


def _leverage(moved: Array, contrast: Array) -> Array:
    """‖B_gA‖² over tr A′B_gA, for an orthonormal A (Bell and McCaffrey, 2002)."""
    lengths = norms(contrast).clip(1e-300)
    whitener = np.linalg.pinv(np.linalg.qr(contrast / lengths, mode="r")) / lengths[:, None]
    moved = moved @ whitener
    own = np.einsum("gkq,kq->g", moved, contrast @ whitener)
    return np.asarray(np.square(moved).sum(axis=(1, 2)) / own.clip(1e-14))


def _smoothed(values: Array, rows: Array) -> Array:
    """Squared scores vary by chance too, about thrice as much as a single row's regressors do."""
    trust = np.sqrt(rows.mean() / (rows.mean() + 3))
    by_size = np.multiply.outer(rows / rows.sum(), values.sum(axis=0))
    return np.asarray(trust * values + (1 - trust) * by_size)


class DomainUnits(Units):
    """Of descriptive statistics. Each is gauged as a mean over the units that hold its rows."""

    fit: ByDomain

    @cached_property
    def effective(self) -> Array:
        cells = self.fit.cells
        squares = np.square(cells.values)
        starts = cells.term.searchsorted(np.arange(len(self.fit.terms), dtype=cells.term.dtype))
        second = np.add.reduceat(squares, starts)
        fourth = np.add.reduceat(np.square(squares, out=squares), starts)
        return np.asarray(3 * np.square(second) / fourth.clip(1e-300))

    def work(self, jacobian: Array) -> float:
        terms = [
            self.fit.described[self.fit.terms[j]] for j in np.flatnonzero(jacobian.any(axis=0))
        ]
        units = len(self.fit.cells.units)
        held = [units if t.statistic.kind.additive else min(t.n_obs, units) for t in terms]
        return sum(held) * len(jacobian) ** 2

    def spreads(self, jacobian: Array) -> Iterator[Spread]:
        fit = self.fit
        for j in np.flatnonzero(jacobian.any(axis=0)):
            term, gradient = fit.described[fit.terms[j]], jacobian[:, j]
            cells = fit.cells.of(np.array([j]))
            units, values = cells.units[cells.unit], cells.values
            if term.statistic.kind.additive:  # a unit without its rows counts too, with a 0
                units, values = cells.units, np.bincount(cells.unit, values, len(cells.units))
                weight, values = np.ones(len(units)), values - values.mean()
            else:
                weight = cells.weights.astype(float)
            # A quantile's interval follows the data, and so is lopsided where they are.
            lean = 0 if term.quantile else np.sign(gradient[0])
            yield _of_mean(units, values, weight, gradient, lean)


class AveragedUnits(Units):
    """Of the mean of the clusters' own estimates, which are of equal weight."""

    fit: Averaged

    @cached_property
    def effective(self) -> Array:
        return np.full(len(self.fit.terms), self.fit.n_clusters)

    def work(self, jacobian: Array) -> float:
        return self.fit.n_clusters * len(jacobian) ** 2

    def spreads(self, jacobian: Array) -> Iterator[Spread]:
        influence, ones = self.fit.influence @ jacobian.T, np.ones(self.fit.n_clusters)
        shares = np.multiply.outer(ones, influence.T @ influence)
        yield Spread(self.fit.sample.units, influence, shares, ones / len(ones), ones, ones)


def _of_mean(units: Array, values: Array, weight: Array, gradient: Array, lean: float) -> Spread:
    part = weight / weight.sum()
    shares = np.multiply.outer(part, np.outer(gradient, gradient))
    return Spread(units, np.outer(values, gradient), shares, part, weight, np.full(len(part), lean))


def units_of(fit: Fit, cell: Cell, joining: Joining | None = None) -> Units:
    own = {ByDomain: DomainUnits, Averaged: AveragedUnits}
    return next((own[kind] for kind in own if isinstance(fit, kind)), Units)(fit, cell, joining)
