"""Kleibergen and Paap's (2006) rank F, and Montiel Olea and Pflueger's (2013) effective F."""

from contextlib import suppress

import numpy as np

from clusterinf.covariance import COVARIANCES, covariance
from clusterinf.covariance.variance import Block
from clusterinf.errors import NotComputable
from clusterinf.estimators.linear.least_squares import reduced_form
from clusterinf.fits.capabilities import Linear
from clusterinf.inference.fitted_model import Findings, FittedModel
from clusterinf.inference.instruments.first_stages import WEAK_F, ReducedForms, weak
from clusterinf.inference.wald import Wald, hotelling
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import norms
from clusterinf.results import blank_test


def weak_instruments(model: FittedModel[Linear]) -> Findings:
    """Where these have no value the first stages have none either, and say why.

    The effective F inverts no covariance, so it judges the instruments where the plain F cannot.
    """
    forms, linear = ReducedForms(model), model.fit.linear
    if not linear.endogenous:
        return Findings()
    coordinates, known = linear.products.coordinates, len(linear.exogenous)
    # Orthonormal bases Q and P of the instruments and the endogenous terms, partialled.
    q, to_q = _partialled(coordinates, linear.exogenous, linear.excluded)
    p, to_p = _partialled(coordinates, linear.exogenous, linear.endogenous)
    left, _, right = np.linalg.svd(q.T @ p)
    weakest = reduced_form(
        linear, dict(zip(linear.endogenous, np.linalg.solve(to_p, right[-1]), strict=True))
    )
    jacobian = np.hstack([np.zeros((len(to_q), known)), to_q])
    variance = covariance(forms.vcov, weakest, block=Block("the weakest first stage", jacobian))
    count = len(to_q)
    rank = blank_test("kleibergen_paap", "weak_instruments", forms.vcov, count)
    tested = left[:, len(to_p) - 1 :].T @ jacobian
    with suppress(NotComputable):
        statistic = Wald(weakest.estimate, variance, weakest.reference_root).statistic(
            tested @ weakest.estimate, tested
        )
        scale = hotelling(variance.df, len(tested))[0] if COVARIANCES[forms.vcov].design else 1
        rank["statistic"] = statistic * scale / count
    if len(to_p) > 1:
        return Findings([rank])
    effective = blank_test("effective_f", "weak_instruments", forms.vcov, count)
    spread = norms(norms(variance.root @ jacobian.T))
    if spread > 1e-7 * norms(norms(weakest.reference_root @ jacobian.T)):
        effective["statistic"] = value = float(norms(jacobian @ weakest.estimate) / spread) ** 2
        if rank["statistic"] is None and value < WEAK_F:
            names = linear.sample.design.names(linear.endogenous)
            finding = f"The effective F for {names[0]} is {value:.3g}, below {WEAK_F}"
            return Findings([rank, effective], [weak(finding, names)])
    return Findings([rank, effective])


def _partialled(coordinates: Array, exogenous: list[int], own: list[int]) -> tuple[Array, Array]:
    basis, triangle = np.linalg.qr(coordinates[:, exogenous + own])
    return basis[:, len(exogenous) :], triangle[len(exogenous) :, len(exogenous) :]
