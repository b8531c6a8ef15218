"""The error models of `calibrate`, as the variance of each cluster's score Q_g′ε_g."""

from typing import NamedTuple

import numpy as np

from clusterinf.core.arrays import Array
from clusterinf.core.linalg import norms, outer_sum, transposed
from clusterinf.core.regression import Regression
from clusterinf.core.rows import Batch, Sums, add_up

DESCRIPTIONS = {
    "independent": "independent normal errors of equal variance",
    "estimated": "a shock shared within each cluster, and a variance for each, from the residuals",
    "random_slopes": "independent errors, plus random slopes by cluster that add as much variance",
}


class ErrorModels(NamedTuple):
    variances: dict[str, Array]  # G × k × k
    correlation: float  # within clusters, in the estimated model


def error_models(regression: Regression, leverage: Array, centre: bool) -> ErrorModels:
    """Errors belong to the unweighted rows. `centre`: slopes vary round the regressors' means."""
    products = regression.products
    basis, residual = products.loadings(regression.basis), products.loadings(regression.residual)

    def kernel(batch: Batch) -> Sums:
        reach, errors = batch.weighted(basis.T @ batch.columns), residual @ batch.columns
        segments = batch.segments
        return [
            segments.cross_products(reach),
            segments.sums(reach),
            segments.sums(np.array([errors, errors**2])),
        ]

    independent, totals, moments = add_up(products.rows, kernel)
    sizes, (sums, squares) = products.rows.sizes.astype(float), moments.T
    variance, pairs = squares.sum() / sizes.sum(), (sizes * (sizes - 1)).sum()
    correlation = (
        float(np.clip((sums**2 - squares).sum() / (variance * pairs), 0, 0.99))
        if pairs and variance
        else 0.0
    )
    # One imagined row of average variance steadies a small cluster's own.
    own = ((squares - sums**2 / sizes).clip(0) / (variance or 1) + 1 - correlation) / sizes
    variances = {
        "independent": independent,
        "estimated": own[:, None, None] * independent + correlation * outer_sum(totals[:, None, :]),
    }
    slopes = regression.regressors[:, regression.dummies :].copy()
    slopes[0] *= not centre
    slopes = slopes[:, norms(slopes) > 0]
    if slopes.size:
        scaled = slopes / norms(slopes) * norms(products.constant) / np.sqrt(slopes.shape[1])
        variances["random_slopes"] = independent + outer_sum(
            transposed(leverage @ (regression.basis.T @ scaled))
        )
    return ErrorModels(variances, correlation)
