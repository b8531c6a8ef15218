"""The gauge: whether a Wald test is in doubt, from how its influence lies over its units.

It is given a test's gradient and never its value, so it cannot know whether the test rejects.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from clusterinf.covariance import COVARIANCES
from clusterinf.covariance.variance import Covariance, Scored
from clusterinf.fits.capabilities import Contrasting, Leveraged, Optimised, Overidentified
from clusterinf.fits.fit import Fit
from clusterinf.fits.stack import Stack
from clusterinf.inference.fieller import fieller
from clusterinf.inference.gauge.law import BORDERLINE, PLENTY, Reading, two_step_inflation
from clusterinf.inference.gauge.replicates import MOST_WEIGHTS, Patterns
from clusterinf.inference.gauge.spread import combined, even, harmonic_mean, moment_df, read
from clusterinf.inference.gauge.units import AMPLE, AMPLE_EACH, BY_CLUSTER, BY_ROW, Units, units_of
from clusterinf.inference.wald import Wald
from clusterinf.language.hypothesis import Hypothesis
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.refits import Refits
from clusterinf.results import Correction, TestResult
from clusterinf.spec.methods import CovarianceKind
from clusterinf.streaming.cells import WAYS, low_id

_WORK = 2e7  # numbers that closer looks may go through in all, about a tenth of a second's worth


class Doubt(NamedTuple):
    size: float  # how often the 5% test would reject a true null
    reading: Reading


def doubt(fit: Scored, wald: Wald, jacobian: Array) -> Doubt | None:
    """Of one test that has a value. A model's own rows go through `verdicts.judge`."""
    known = None
    if fit.sample.clustered and fit.n_clusters > 10 * AMPLE:  # their shares would take a pass
        known = np.full(len(fit.estimate), moment_df(fit.scores @ (jacobian @ fit.bread).T))
    reading = Gauge(fit, wald.covariance, known).read(jacobian)
    size = reading.size(wald.covariance, wald.denominator_df(jacobian))
    return Doubt(size, reading) if size > BORDERLINE else None


def correction(method: str, row: TestResult) -> Correction:
    """A sounder test's row, as it stands beside the doubtful one."""
    return {
        "method": method,
        "df": row["df_denom"],
        "p_value": row["p_value"],
        "conf_low": row["conf_low"],
        "conf_high": row["conf_high"],
    }


def retested(wald: Wald, hypothesis: Hypothesis, alternative: str) -> Correction:
    """The test under a sounder covariance. A weak denominator needs Fieller's method even so."""
    row = wald.test("", hypothesis, alternative)
    return fieller(wald, hypothesis, alternative) or correction(wald.covariance.name, row)


def _ways_of(fit: Scored, covariance: Covariance) -> list[Units]:
    """Of the first fit, by each way in which the covariance sums scores."""
    kind, first = COVARIANCES[covariance.name], fit.fits[0] if isinstance(fit, Stack) else fit
    if lagged := covariance.lagged:
        # A Bartlett variance is the mean of those clustered by runs of lags + 1 periods.
        cell = ("cluster",) * kind.clustered + ("period",)
        return [units_of(first, cell, lambda codes: codes - low_id(codes) % (lagged.lags + 1))]
    ways = []
    if kind.sums_over != "rows" and fit.sample.clustered:
        ways = [units_of(first, (way,)) for way in WAYS[: len(fit.sample.model.cluster)]]
    if areas := covariance.areas:
        ways.append(units_of(first, BY_ROW, lambda r: areas.values[areas.codes.searchsorted(r)]))
    return ways or [units_of(first, BY_ROW)] * kind.robust


@dataclass(eq=False)
class Gauge:
    """Reads the tests of one fit, under covariances that sum its scores as this one does."""

    fit: Scored
    covariance: Covariance
    known: Array | None = None  # the terms' effective clusters, to spare a pass
    work: float = _WORK

    @property
    def kind(self) -> CovarianceKind:
        return COVARIANCES[self.covariance.name]

    @cached_property
    def _ways(self) -> list[list[Units]]:
        """For each way, the units of each fit."""
        others = self.fit.fits[1:] if isinstance(self.fit, Stack) else []
        return [
            [first, *(units_of(fit, first.cell, first.joining) for fit in others)]
            for first in _ways_of(self.fit, self.covariance)
        ]

    def effective(self, way: list[Units]) -> Array:
        if self.known is not None and way[0].cell == BY_CLUSTER:
            return self.known
        return np.concatenate([units.effective for units in way])

    @cached_property
    def fewest(self) -> Array:
        """Each term's effective units, by the way that has fewest."""
        plenty = np.full(len(self.fit.estimate), PLENTY)
        return np.asarray(np.min([plenty, *map(self.effective, self._ways)], axis=0))

    @property
    def has_blocks(self) -> bool:
        return any(way[0].block_share for way in self._ways)

    def read(self, jacobian: Array) -> Reading:
        readings = [Reading(len(jacobian), PLENTY)]
        for way in self._ways:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                found = self._of_way(way, jacobian)
                left = way[0].kept_by_blocks(jacobian) if len(way) == 1 else 1.0
                readings.append(found._replace(kept=min(found.kept, left)))
        readings = [each for each in readings if np.isfinite(each).all()]
        reading = max(readings, key=lambda each: each.size(self.covariance, None))
        with np.errstate(all="ignore"):
            if lagged := self.covariance.lagged:
                from clusterinf.inference.gauge.lags import shortfall

                serial = shortfall(self.fit, self._ways[0][0], lagged, jacobian)
                # Bartlett's weights are worth 1.5 times as many runs (Kiefer and Vogelsang, 2005).
                reading = reading._replace(df=1.5 * reading.df, serial=serial)
            if self.covariance.refits and self.fit.sample.model.replicate_weights:
                df = np.fmin(reading.df, self._replicate_df(self.covariance.refits, jacobian))
                reading = reading._replace(df=float(df))
        return self._with_instruments(reading, jacobian)

    def _of_way(self, way: list[Units], jacobian: Array) -> Reading:
        fit, count, by_cluster = self.fit, len(jacobian), way[0].cell == BY_CLUSTER
        if isinstance(fit, Contrasting) and by_cluster:
            return _of_contrasts(fit, jacobian)
        effective = self.effective(way)[jacobian.any(axis=0)]
        if effective.min() >= max(AMPLE, AMPLE_EACH * count):
            return even(count, effective.min())
        cuts = np.cumsum([len(units.fit.terms) for units in way])[:-1]
        parts = [pair for pair in zip(way, np.hsplit(jacobian, cuts), strict=True) if pair[1].any()]
        if (work := sum(units.work(own) for units, own in parts)) > self.work:
            if len(effective) > 1 and by_cluster:
                return even(count, moment_df(fit.scores @ (jacobian @ fit.bread).T))
            return even(count, float(np.median(effective)) * (count + 1) / 2)
        self.work -= work
        spread = combined([each for units, own in parts for each in units.spreads(own)])
        return read(spread, fit.sample.survey if self.kind.design else None)

    def _replicate_df(self, refits: Refits, jacobian: Array) -> float:
        """Rows stand in for units that have no id. This is what those units are worth."""
        fit = self.fit
        if isinstance(fit, Fit) and fit.n_obs * len(refits.deltas) <= MOST_WEIGHTS:
            return self._patterns.df(jacobian)
        # This tells only for jackknife replicates, each of which drops one unit.
        return moment_df(refits.deltas @ (jacobian @ refits.to_terms).T) - 1

    def _with_instruments(self, reading: Reading, jacobian: Array) -> Reading:
        """Spare moments bias an estimate, and do more harm if the clusters must weight them."""
        fit = self.fit
        if not (isinstance(fit, Overidentified) and fit.overidentification and fit.n_clusters > 1):
            return reading
        if fit.estimated_weight:
            spare, units = fit.overidentification.df, min(reading.df + 1, fit.n_clusters)
            reading = reading._replace(weighting=two_step_inflation(spare, units))
        if self._bias is None:
            return reading
        influence = fit.scores @ (jacobian @ fit.bread).T
        in_errors = np.linalg.lstsq(influence.T, jacobian @ self._bias)[0]
        # A sample whose estimate errs towards least squares shows about half of the squared bias.
        return reading._replace(bias=1 + 2 * float(in_errors @ in_errors) / len(jacobian))

    @cached_property
    def _bias(self) -> Array | None:
        return _nagar_bias(self.fit)

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(cast(Fit, self.fit))


def _of_contrasts(fit: Contrasting, jacobian: Array) -> Reading:
    """Each term as a difference of two means (Welch, 1947)."""
    count, inverse = len(jacobian), 1 / np.array([fit.treated_clusters, fit.untreated_clusters])
    variance, leverage = inverse.sum(axis=0), np.square(inverse).sum(axis=0)
    df = variance**2 / np.sum(inverse**3 / (1 - inverse).clip(1e-3), axis=0)
    parts = np.square(jacobian) * variance
    parts /= parts.sum(axis=1, keepdims=True)
    # Restrictions on different clusters add their units, and those on the same ones do not.
    each = 1 / (parts @ (1 / (df + 1)))
    units = min((count + 1) / 2 * harmonic_mean(each), each.max(), fit.n_clusters)
    if fit.rows.weighted:  # of which the counts tell nothing
        units = min(units, moment_df(fit.influence @ jacobian.T))
    return Reading(count, units - 1, harmonic_mean(1 - parts @ (leverage / variance)))


def _nagar_bias(fit: Scored) -> Array | None:
    """Of 2SLS, from sums by cluster (Nagar, 1959). LIML, which optimises nothing here, has none."""
    if not (isinstance(fit, Leveraged) and isinstance(fit, Optimised)):
        return None
    regression = fit.swept_regression()
    if regression.instruments is None or not regression.products.held:
        return None
    count = regression.endogenous
    unexplained = (regression.scaled - regression.basis)[:, -count:]
    excluded = regression.instruments[:, len(regression.optimum) - count :]
    sums = regression.products.cross(excluded, np.column_stack([unexplained, regression.residual]))
    bias = np.einsum("glm,gl->m", sums[..., :-1], sums[..., -1])
    return np.asarray(regression.to_terms[:, -count:] @ bias)
