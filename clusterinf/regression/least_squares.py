"""Least squares and 2SLS on directions, in the factored form X = QU that later methods share."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import norms
from clusterinf.streaming.products import Products
from clusterinf.streaming.rows import Batch, RowKernel


class Degrees(NamedTuple):
    """K in the small-sample factors."""

    clustered: int | None  # in cr1's (n − 1)/(n − K); None where that factor does not apply
    total: int  # for iid and hc1
    by_period: int | None = None  # as `clustered`, were the periods the clusters


class Regression:
    """One outcome on `regressors`, of which the last `endogenous` are instrumented.

    The first `dummies` regressors stand for absorbed effects, and their coefficients go
    unreported. Vectors of length k are in the coordinates γ = Uβ unless they are called β.
    """

    def __init__(
        self,
        products: Products,
        outcome: Array,
        regressors: Array,
        excluded: Array | None = None,
        endogenous: int = 0,
        dummies: int = 0,
    ) -> None:
        self.products, self.outcome, self.regressors = products, outcome, regressors
        self.excluded, self.endogenous, self.dummies = excluded, endogenous, dummies
        exogenous = regressors.shape[1] - endogenous
        fitted = regressors.copy()
        self.from_rows: tuple[Array, Array] | None = None  # scores and leverage, from some pass
        self.instruments: Array | None = None  # an orthonormal basis, the exogenous part first
        if excluded is not None:
            self.instruments = np.linalg.qr(np.hstack([regressors[:, :exogenous], excluded]))[0]
            fitted[:, exogenous:] = self.instruments @ (self.instruments.T @ fitted[:, exogenous:])
        self.basis, self.triangle = np.linalg.qr(fitted)
        inverse = np.linalg.inv(self.triangle)
        self.scaled: Array = self.basis + (regressors - fitted) @ inverse  # XU⁻¹
        self.to_terms: Array = inverse[dummies:]
        self.optimum: Array = self.basis.T @ outcome
        self.residual: Array = outcome - self.scaled @ self.optimum
        if norms(self.residual) <= 1e-12 * norms(outcome[1:]) + 1e-14 * norms(outcome):
            self.residual = np.zeros_like(outcome)  # a perfect fit; what is left is rounding

    @property
    def estimate(self) -> Array:
        return np.asarray(self.to_terms @ self.optimum)

    @property
    def instrument_basis(self) -> Array:
        """With no excluded instruments, the regressors are their own."""
        return self.basis if self.instruments is None else self.instruments

    @cached_property
    def scores(self) -> Array:
        """s_g = Q_g′û_g."""
        products = self.products
        return products.cross(self.basis, self.residual) if products.held else self._by_pass()[0]

    @cached_property
    def leverage(self) -> Array:
        """tr B_g."""
        if not self.products.held:
            return self._by_pass()[1]
        return np.asarray(self.products.squares(self.basis).sum(axis=1))

    def _by_pass(self) -> tuple[Array, Array]:
        self.from_rows = self.from_rows or self.products.scores(self.basis, self.residual)
        return self.from_rows

    def contrast(self, jacobian: Array) -> Array:
        """A = U⁻ᵀR′."""
        return np.asarray(self.to_terms.T @ np.swapaxes(jacobian, -1, -2))

    def leverage_blocks(self) -> Iterator[tuple[slice, Array]]:
        """B_g = Q_g′Q_g."""
        return self.products.blocks(self.basis)

    def row_products(self, directions: Array, residual: Array) -> RowKernel:
        """Each row's directions times its residual: the scores or moments before any summing."""
        left, right = self.products.loadings(directions), self.products.loadings(residual)

        def kernel(batch: Batch) -> Array:
            return np.asarray(batch.project(left) * batch.weighted(batch.project(right)))

        return kernel
