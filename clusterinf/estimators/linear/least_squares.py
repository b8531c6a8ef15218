"""Least squares in one stage or two (Hansen and Lee, 2017, §9 and §10)."""

from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from clusterinf.fits.capabilities import LeastSquares, OrdinaryLeastSquares
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import norms
from clusterinf.numerics.newton import Quadratic
from clusterinf.numerics.refits import Refits
from clusterinf.regression.least_squares import Regression
from clusterinf.regression.leave_one_out import leave_one_out
from clusterinf.regression.linear_model import LinearModel
from clusterinf.sample.sample import Sample
from clusterinf.spec.types import ModelSpec
from clusterinf.streaming.reweighting import LeaveOneOut, Reweighting

Kind = TypeVar("Kind", bound=LeastSquares)


def fit_ols(sample: Sample, model: ModelSpec) -> OrdinaryLeastSquares:
    return least_squares(OrdinaryLeastSquares, LinearModel(sample))


def reduced_form(linear: LinearModel, weights: dict[int, float]) -> OrdinaryLeastSquares:
    """The regression of a combination of the design's columns on all the instruments."""
    outcome = np.asarray(sum(weight * linear.unit(column) for column, weight in weights.items()))
    return least_squares(OrdinaryLeastSquares, linear, outcome)


def least_squares(kind: type[Kind], linear: LinearModel, outcome: Array | None = None) -> Kind:
    """The model itself; or, given weights on its columns, that outcome's reduced form."""
    sample, reduced = linear.sample, outcome is not None
    weights = linear.unit(sample.design.outcome) if outcome is None else outcome
    regression = linear.regress(linear.products, weights, True) if reduced else linear.regression
    columns = linear.exogenous + linear.excluded if reduced else linear.regressors
    degrees, rows = linear.degrees(len(columns)), int(sample.sizes.sum())
    spread = regression.to_terms.T * norms(regression.residual)

    unit = float(norms(regression.residual) / np.sqrt(rows))

    @cache
    def with_dummies() -> Regression:
        if not (linear.absorbed and linear.dummy_count):
            return regression
        return linear.regress(linear.absorbed.with_dummies, weights, reduced)

    def scores_at(point: Array) -> Array:
        residual = regression.residual + regression.scaled @ (regression.optimum - point)
        return regression.products.cross(regression.basis, residual)

    def quick_refits(scheme: Reweighting) -> Refits:
        if isinstance(scheme, LeaveOneOut) and regression.instruments is None:
            return leave_one_out(with_dummies())
        from clusterinf.estimators.linear.refits import linear_refits
        from clusterinf.estimators.linear.shared_refits import shared_refits

        return (None if reduced else shared_refits(fit, scheme)) or linear_refits(fit, scheme)

    fit = kind(
        sample=sample,
        terms=sample.design.names(columns),
        listed=[] if reduced else sample.design.terms,
        estimate=regression.estimate,
        row_scores=regression.row_products(regression.basis, regression.residual),
        bread=regression.to_terms,
        rows=linear.products.rows,
        degrees=degrees,
        warnings=linear.warnings,
        diagnostics={} if reduced else linear.diagnostics(regression.estimate),
        known_scores=lambda: regression.scores,
        known_reference_root=spread / np.sqrt(rows),
        objective=Quadratic(regression.optimum, regression.to_terms, unit, scores_at),
        classical_root=spread / np.sqrt(max(1, rows - degrees.total)),
        regression=regression,
        working_regression=with_dummies,
        linear=linear,
    )
    # A copy, since a fit that held itself would keep its rows until the next garbage collection.
    return replace(fit, quick_refits=quick_refits)
