"""A sounder test of what the gauge doubts, by the best method that comes cheaply enough."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusterinf.covariance import COVARIANCES, covariance
from clusterinf.covariance.bell_mccaffrey import Blocks, adjusted_scores
from clusterinf.covariance.variance import Covariance
from clusterinf.errors import ClusterinfError, NotComputable
from clusterinf.fits.capabilities import Averaged, Linear, NormalEquations
from clusterinf.fits.domains import ByDomain
from clusterinf.fits.fit import Fit
from clusterinf.inference.gauge import retested
from clusterinf.inference.gauge.law import Reading
from clusterinf.inference.gauge.targets import Target, reported_df
from clusterinf.inference.shares import korn_graubard_test
from clusterinf.inference.wald import Wald
from clusterinf.numerics.arrays import Array
from clusterinf.results import Correction

# A correction comes unasked, so each method is held to about a second's work.
_CR2_WORK = 1e8  # clusters × columns³, and with effects' dummies rows × columns²
_REFIT_CLUSTERS, _REFIT_WORK = 100, 2e5  # the second: rows × clusters


@dataclass(frozen=True, eq=False)
class Corrector:
    fit: Fit

    def of(self, target: Target, reading: Reading, wald: Wald) -> Correction | None:
        """For the target's row under `wald`."""
        row = target.rows[wald.covariance.name]
        imputed = self.fit.sample.model.imputations  # only a corrected standard error can be pooled
        if imputed and reading.restrictions > 1:
            return None
        if isinstance(self.fit, ByDomain) and reading.restrictions == 1 and not imputed:
            df = max(min(reported_df(row) or np.inf, reading.df), 1)
            if share := _korn_graubard(self.fit, target, row, df, wald.level):
                return share
        if not reading.correctable:
            return None
        alternative = _alternative(row)
        for method in (self._sounder, _rescaled):
            with suppress(NotComputable, ClusterinfError, np.linalg.LinAlgError):
                if found := method(wald.covariance, reading):
                    test = replace(wald, covariance=_within(found, reading.df), distribution="t")
                    return retested(test, target.hypothesis, alternative)
        return None

    def _sounder(self, reported: Covariance, reading: Reading) -> Covariance | None:
        kind, spec = COVARIANCES[reported.name], self.fit.sample.model
        if len(spec.cluster) != 1 or not (kind.clustered or kind.design):
            return None
        if kind.design:
            return self._design_cr2
        return self._cr2 if isinstance(self.fit, NormalEquations) else self._cr3

    @cached_property
    def _cr2(self) -> Covariance | None:
        fit = self.fit
        absorbed = fit.linear.absorbed if isinstance(fit, Linear) else None
        dummies = absorbed.dummy_count if absorbed else 0
        width = len(fit.terms) + dummies
        work = max(fit.n_clusters * width**3, bool(dummies) * fit.n_obs * width**2)
        return covariance("cr2", fit) if work <= _CR2_WORK else None

    @cached_property
    def _design_cr2(self) -> Covariance | None:
        """The linearized variance of CR2's scores, for a design that units and strata describe."""
        from clusterinf.covariance.survey.linearized import stage_root
        from clusterinf.covariance.survey.row_influence import Influence

        fit, sample, design = self.fit, self.fit.sample, self.fit.sample.survey
        if not design or design.later or design.calibration or sample.model.replicate_weights:
            return None
        if (
            not (isinstance(fit, NormalEquations) and self._cr2)
            or design.lonely(sample.units).any()
        ):
            return None
        regression = fit.working_regression()
        scores = np.vstack(list(adjusted_scores(regression, Blocks(regression))))
        found = stage_root(design, Influence(sample.units, scores, regression.to_terms))
        return replace(self._cr2, root=found)

    @cached_property
    def _cr3(self) -> Covariance | None:
        fit = self.fit
        cheap = fit.n_clusters <= _REFIT_CLUSTERS and fit.n_clusters * fit.n_obs <= _REFIT_WORK
        return (
            covariance("cr3", fit) if cheap and not isinstance(fit, ByDomain | Averaged) else None
        )


def _rescaled(reported: Covariance, reading: Reading) -> Covariance | None:
    """The reported variance, made unbiased under the gauge's own model (Young, 2016)."""
    scale = max(reading.shortfall(reported), 1) ** 0.5
    if type(reported) is not Covariance or not np.isfinite(scale):  # one root does not hold it all
        return None
    df = min(reported.df, reading.df / reading.serial**2)  # that factor is itself a noisy estimate
    if reported.lagged and df - reading.restrictions < 1:  # the series is too short to tell
        return None
    return replace(reported, name="effective_df", root=reported.root * scale, df=df, intervals={})


def _within(found: Covariance, df: float) -> Covariance:
    """With no more degrees of freedom than the gauge allows, and Hotelling's F."""

    def own_df(jacobian: Array, jointly: bool) -> Array:
        own = found.own_df(jacobian, jointly) if found.own_df else np.array([found.df])
        return np.asarray(np.minimum(own, df))

    return replace(found, own_df=own_df)


def _korn_graubard(
    fit: ByDomain, target: Target, row: Any, df: float, level: float
) -> Correction | None:
    """For a linear hypothesis about one share."""
    (used, *more), gradient = np.flatnonzero(target.jacobian[0]), target.jacobian[0]
    term, share, slope = fit.described[fit.terms[used]], fit.estimate[used], gradient[used]
    if more or not (term.share and 0 < share < 1 and target.hypothesis.linear):
        return None
    null, error = share - row["estimate"] / slope, row["std_error"] / abs(slope)
    limits, tails = korn_graubard_test(share, error, term, df, level, null)
    (low, high), (greater, less) = np.sort(slope * (limits - null)), tails[:: int(np.sign(slope))]
    p_value = {"greater": greater, "less": less}.get(_alternative(row), min(1, 2 * tails.min()))
    return Correction(method="korn_graubard", df=df, p_value=p_value, conf_low=low, conf_high=high)


def _alternative(row: Any) -> str:
    return str(row.get("details", {}).get("alternative", "two_sided"))
