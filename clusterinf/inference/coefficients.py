"""The table of coefficients, and each covariance's matrix."""

from typing import NamedTuple

import numpy as np

from clusterinf.covariance import COVARIANCES
from clusterinf.fits.domains import ByDomain, Term
from clusterinf.fits.fit import Fit
from clusterinf.inference.blanks import Blanks
from clusterinf.inference.fitted_model import BLOCK_TERMS, Findings, FittedModel
from clusterinf.inference.shares import add_precision
from clusterinf.inference.wald import Wald
from clusterinf.numerics.arrays import Array, slices
from clusterinf.results import CoefficientResult, Json, blank_coefficient
from clusterinf.streaming.progress import tracked

_NO_VARIANCE = {  # by whether the model is descriptive
    False: "The fit is perfect, or the term only tells single clusters apart.",
    True: "The variable does not vary in that domain or round that quantile, or its rows lie in "
    "one unit. A share of 0 or 1 has an interval under share_interval: korn_graubard.",
}


class Coefficients(NamedTuple):
    rows: list[CoefficientResult]
    matrices: dict[str, Array]  # empty where the whole matrix is not wanted
    found: Findings


def coefficients(model: FittedModel[Fit]) -> Coefficients:
    """Every term has a row under every covariance, with or without an estimate."""
    table, fit = Coefficients([], {}, Findings()), model.fit
    whole = not isinstance(fit, ByDomain) or model.spec.wants_matrix(len(fit.listed))
    runs = [slice(None)] if whole else list(slices(len(fit.terms) or 1, BLOCK_TERMS))
    known: dict[str, dict[str, CoefficientResult]] = {name: {} for name in model.spec.vcov}
    blanks = {name: Blanks([], {}, []) for name in known}
    for run in tracked(runs, "Standard errors", len(runs)):
        part, walds = model.about(fit.terms[run])
        for wald in walds:
            table.found.warnings.extend(wald.covariance.warnings)
            table.found.diagnostics.update(wald.covariance.diagnostics)
            rows, own = _estimated(part, wald)
            known[wald.covariance.name] |= zip(part.terms, rows, strict=True)
            blanks[wald.covariance.name].add(own)
    for found in (wald.covariance for wald in walds):
        name = found.name
        rows = [known[name].get(term) or blank_coefficient(term, name) for term in fit.listed]
        for row in rows:
            if isinstance(fit, ByDomain) or COVARIANCES[name].design:
                row.setdefault("design_effect", None)
            if isinstance(fit, ByDomain):
                _describe(row, fit.described[row["term"]], model.spec.resolved)
        table.rows.extend(rows)
        table.matrices[name] = _matrix(found.matrix, fit.terms, rows) if whole else np.zeros((0, 0))
        table.found.warnings.extend(blanks[name].warnings(found, _cause(model, name), model.shown))
    return table


def _estimated(fit: Fit, wald: Wald) -> tuple[list[CoefficientResult], Blanks]:
    rows, blanks = wald.rows(fit.terms)
    if isinstance(fit, ByDomain) or COVARIANCES[wald.covariance.name].design:
        variances = fit.simple.variances * wald.covariance.rescaled**2
        for row, simple in zip(rows, variances, strict=True):
            row["design_effect"] = row["std_error"] and row["std_error"] ** 2 / simple
    return rows, blanks


def _cause(model: FittedModel[Fit], vcov: str) -> str:
    """Why a variance may be zero."""
    if model.spec.covariances[vcov].by_strata and (design := model.sample.survey):
        certain = (design.sizes == 1) | (design.fractions == 1)
        if certain.any() and certain[design.holding(model.sample.units)].all():
            return "Each stratum has one unit, or was taken whole by survey.fpc. Check the design."
    cause = _NO_VARIANCE[isinstance(model.fit, ByDomain)]
    if COVARIANCES[vcov].design and model.spec.survey and model.spec.survey.calibration:
        return f"That is right if survey.calibration fixes it. Otherwise, t{cause[1:]}"
    return cause


def _describe(row: CoefficientResult, term: Term, keys: Json) -> None:
    row |= {"variable": term.variable, "domain": term.domain}
    row |= {"n_obs": term.n_obs, "weighted_n": term.weighted_n}
    if term.share and "standardize" in keys:
        row["binomial_variance"] = term.binomial_variance
    add_precision(row, keys, term.share)


def describe_again(rows: list[CoefficientResult], keys: Json) -> None:
    """What follows from an estimate and its interval, once those are pooled over imputations."""
    for row in (row for row in rows if "cv" in row):
        add_precision(row, keys, share="logit_conf_low" in row)


def _matrix(estimated: Array, terms: list[str], rows: list[CoefficientResult]) -> Array:
    """In the order of the coefficients, with NaN wherever there is no standard error."""
    matrix = np.full((len(rows), len(rows)), np.nan)
    kept = [j for j, row in enumerate(rows) if row["estimate"] is not None]
    place = {term: j for j, term in enumerate(terms)}
    own = [place[rows[j]["term"]] for j in kept]
    matrix[np.ix_(kept, kept)] = estimated[np.ix_(own, own)]
    blank = [row["std_error"] is None for row in rows]
    matrix[blank] = matrix[:, blank] = np.nan
    return matrix
