"""The diagnostics of a survey design, and of means and totals. Its warnings speak of the design."""

from collections.abc import Iterator

import numpy as np

from clusterinf.covariance.survey.surveyed_fit import unit_degrees
from clusterinf.errors import counted, listing
from clusterinf.fits.domains import ByDomain
from clusterinf.fits.fit import Fit, SimpleSample
from clusterinf.inference.diagnostics.measures import Diagnosis
from clusterinf.inference.fitted_model import BLOCK_TERMS, Findings, FittedModel
from clusterinf.numerics.arrays import Array
from clusterinf.survey.design import SurveyDesign
from clusterinf.warning import FEW_CLUSTERS, ResultWarning

FEW_DEGREES = 8  # below this the US National Center for Health Statistics reviews an estimate
# Weights are uneven where they cost three quarters of the rows and leave too few for that to pass.
UNEVEN, ENOUGH_ROWS = 4, 1000  # Kish's nΣw²/(Σw)², and the equal rows that the sample is worth
_Model = FittedModel[Fit]


def diagnose_design(model: _Model) -> Findings:
    fit, sample, spec, found = model.fit, model.sample, model.spec, Findings()
    design = sample.survey or SurveyDesign.of_units(sample.units)
    whole = design.degrees(sample.units)
    if sample.clustered:
        found.diagnostics.update(Diagnosis(sample.sizes, []).summary())
    if spec.survey:
        df = model.design_wald.covariance.df if model.design_wald else spec.survey.df or whole
        found.diagnostics["survey"] = {
            "n_strata": int(np.count_nonzero(design.sizes)),
            "n_units": int(design.sizes.sum()),
            "df": df,
            "population": fit.simple.population,
            "lonely_strata": int(design.lonely(design.counted_units(sample.units)).sum()),
            "replicates": len(spec.replicate_weights) or None,
            "strata": spec.survey.strata,
            "weights": spec.weights.text if spec.weights else None,
            "fpc": spec.survey.fpc.text if spec.survey.fpc else None,
            "method": spec.survey.replicates.method if spec.survey.replicates else None,
        }
        if spec.survey.stages:
            found.diagnostics["survey"]["stages"] = 1 + len(spec.survey.stages)
        if design.calibration:
            found.diagnostics["survey"]["calibration"] = design.calibration.diagnostics()
        found.warnings.extend(_few_degrees(df, spec.cluster_hint))
    elif sample.clustered and fit.n_clusters < FEW_CLUSTERS:
        message = (
            f"There are only {fit.n_clusters} clusters of '{spec.cluster[0]}'. With fewer than "
            f"{FEW_CLUSTERS}, intervals tend to be too short unless the clusters are alike in "
            f"size.{spec.cluster_hint}"
        )
        found.warnings.append(ResultWarning("few_clusters", message))
    if isinstance(fit, ByDomain) and spec.over:
        found.warnings.extend(_small_domains(model, unit_degrees(design, fit), whole))
    if spec.survey and spec.replicate_weights and whole < FEW_DEGREES and not spec.over:
        message = (
            f"The sample lies in {counted(len(sample.units), 'unit')}, so its standard errors tend "
            "to be too small, whatever the replicates' degrees of freedom. Widen it."
        )
        found.warnings.append(ResultWarning("domain_in_few_units", message))
    if isinstance(fit, ByDomain):
        totals = [term for term in fit.terms if fit.described[term].statistic.kind.additive]
        found.warnings.extend(_off_centre(model, totals[:BLOCK_TERMS]))
    found.warnings.extend(_uneven_weights(fit.simple, fit.n_obs))
    return found


def _few_degrees(df: float, hint: str) -> Iterator[ResultWarning]:
    if df < FEW_DEGREES:
        outcome = (
            "the standard errors are themselves very uncertain"
            if df
            else "there are no p-values or intervals"
        )
        yield ResultWarning(
            "few_degrees_of_freedom",
            f"The design leaves this sample {df:g} degrees of freedom, so {outcome}. Widen the "
            f"subpopulation, or pool rounds of the survey.{hint}",
        )


def _small_domains(model: _Model, degrees: Array, whole: int) -> Iterator[ResultWarning]:
    shown = set(model.shown)
    small = {
        term: f"{term.rpartition('@')[2]} ({df})"
        for term, df in zip(model.fit.terms, degrees.tolist(), strict=True)
        if term in shown and df < min(FEW_DEGREES, whole + (whole == 0))
    }
    if domains := list(dict.fromkeys(small.values())):
        yield ResultWarning(
            "domain_in_few_units",
            f"Few sampling units hold the rows of {counted(len(domains), 'domain')}. Their units "
            f"less their strata are: {listing(domains)}. Below {FEW_DEGREES} a standard error "
            "is unstable and tends to be too small, and at 0 the units give no interval. Merge "
            "domains.",
            tuple(small),
        )


def _off_centre(model: _Model, totals: list[str]) -> Iterator[ResultWarning]:
    """A total's replicates scatter round it, unless their weights are on another scale."""
    options = model.spec.survey and model.spec.survey.replicates
    if not (totals and options and len(model.spec.replicate_weights) >= 8):
        return
    fit, walds = model.about(totals)
    own = np.isin(fit.terms, totals)
    for wald in walds:
        if wald.covariance.name == "replicate" and wald.covariance.refits:
            deltas, values = wald.covariance.refits.deltas[:, own], wald.estimate[own]
            if (
                np.mean(np.abs(deltas.mean(axis=0)) > deltas.std(axis=0) + 1e-6 * np.abs(values))
                > 0.5
            ):
                yield ResultWarning(
                    "doubtful_replicates",
                    "The replicates' totals lie to one side of the estimate, so their standard "
                    "errors are wrong. If 'weights' rescales the weight, rescale each replicate "
                    "weight alike with 'derive', or scale the variable instead.",
                )


def _uneven_weights(simple: SimpleSample, rows: int) -> Iterator[ResultWarning]:
    worth = simple.population**2 / simple.squared_weights
    if rows > UNEVEN * worth and worth < ENOUGH_ROWS:
        yield ResultWarning(
            "uneven_weights",
            f"The weights are so uneven that the {rows:,} rows are worth about {worth:,.0f} equal "
            "ones. A few rows then decide the estimates, and intervals tend to be too short. Check "
            "the largest weights, and whether the survey offers trimmed ones.",
        )
