"""Whether `hac` and `dk` have enough lags for the scores' correlation, and `dk` enough periods."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clusterinf.covariance import COVARIANCES
from clusterinf.covariance.variance import Covariance
from clusterinf.errors import counted, listing
from clusterinf.fits.capabilities import NormalEquations
from clusterinf.fits.fit import Fit
from clusterinf.inference.diagnostics.thresholds import FEW_CLUSTERS
from clusterinf.inference.fitted_model import FittedModel
from clusterinf.inference.gauge.law import PLENTY, TOO_OFTEN, Law
from clusterinf.inference.gauge.targets import Target
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import sum_by
from clusterinf.numerics.tails import signed_tail
from clusterinf.sample.lags import Lagged
from clusterinf.warning import ResultWarning

_WIDER = 4  # times the window
_SHORT, _LONG = 10_000, 100_000  # cells: below, a wider window is noisy; above, it is not needed
_CHANCE = 0.02  # that noise alone lets one rival set off the warning, over all tests


class _Rival(NamedTuple):
    """Another variance of each contrast over the reported one, and how far that is above noise."""

    ratios: Array
    z: Array


def lag_warnings(
    model: FittedModel[Fit], covariance: Covariance, targets: Sequence[Target]
) -> Iterator[ResultWarning]:
    assert covariance.lagged
    lagged, pooled = covariance.lagged, not COVARIANCES[covariance.name].clustered
    count = len(lagged.cells.codes)
    if pooled and (count < FEW_CLUSTERS or _sampling_law(1, lagged).size(count - 1) > TOO_OFTEN):
        yield ResultWarning(
            "few_periods",
            f"{covariance.name} rests on only {count:,} periods, with "
            f"{counted(lagged.lags, 'lag')}, so its tests tend to reject too often.",
        )
    if not pooled:  # a clustered covariance or a bootstrap allows for any correlation in a cluster
        first = model.spec.vcov[0] == covariance.name
        targets = [
            target
            for target in targets
            if (first and target.in_family) or not (target.resampled or model.spec.cluster_robust)
        ]
    if targets and (rises := dict(_rises(model.fit, lagged, pooled, targets))):
        named = listing([f"{targets[j].name} by {rise:.0%}" for j, rise in rises.items()], 4)
        yield ResultWarning(
            "too_few_lags",
            f"The scores are more correlated over time than {covariance.name} allows for with "
            f"{counted(lagged.lags, 'lag')}. Allowing for it would raise the standard error of "
            f"{named}. {'Fit the model in first differences.' if pooled else _advice(model)}",
            tuple(dict.fromkeys(term for j in rises for term in targets[j].terms)),
        )


def _sampling_law(restrictions: int, lagged: Lagged) -> Law:
    """One series' Bartlett variance is noisy and too small (Kiefer and Vogelsang, 2005)."""
    count = len(lagged.cells.codes)
    share = min(1, (lagged.lags + 1) / count)
    inflation = (1 - 1 / count) / (1 - share + share**2 / 3)
    return Law(restrictions, min(count - 1, 1.5 / share), inflation)


def _rises(
    fit: Fit, lagged: Lagged, pooled: bool, targets: Sequence[Target]
) -> Iterator[tuple[int, float]]:
    """The tests whose variance a rival exceeds by more than noise, and by enough to matter."""
    jacobian = np.vstack([target.jacobian for target in targets])
    rivals = list(_rivals(fit, lagged, (jacobian @ fit.bread).T, pooled))
    ends = np.cumsum([len(target.jacobian) for target in targets])
    for j, (start, end) in enumerate(pairwise([0, *ends])):
        law = _sampling_law(end - start, lagged) if pooled else Law(end - start, PLENTY, 1.0)
        ratios = []
        for rival in rivals:
            ratio, z = rival.ratios[start:end].mean(), rival.z[start:end].mean()
            real = signed_tail(z, None, "greater") < _CHANCE / len(targets)
            if real and law._replace(inflation=law.inflation * ratio).size(None) > TOO_OFTEN:
                ratios.append(ratio)
        if ratios:
            yield j, max(ratios) ** 0.5 - 1


def _advice(model: FittedModel[Fit]) -> str:
    remedy = "cr2" if model.spec.offers(NormalEquations) else "cr3"
    remedy = "cr1" if model.fit.n_clusters >= FEW_CLUSTERS else remedy
    asking = f"Put {remedy} first in 'vcov'" if model.spec.cluster_robust else f"Use vcov: {remedy}"
    return f"{asking}, which allows for any correlation within a cluster."


def _rivals(fit: Fit, lagged: Lagged, reader: Array, pooled: bool) -> Iterator[_Rival]:
    """Whole clusters, a wider window, and an autoregression fitted to the first lag."""
    reported, window = np.einsum("kj,kj->j", reader, lagged.meat @ reader), lagged.lags + 1
    codes, scores = lagged.cells.codes, lagged.cells.values @ reader
    squares = np.square(scores)
    total = squares.sum(axis=0)
    if not pooled:
        ratios = np.square(fit.scores @ reader).sum(axis=0) / reported
        df = total**2 / np.square(sum_by(codes >> 32, squares.T).values).sum(axis=0)
        # Wilson and Hilferty's normal form of χ²/df.
        yield _Rival(ratios, (np.cbrt(ratios) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df)))
        if len(codes) > _LONG and fit.n_clusters > 200:
            return
    added, noise = np.zeros((2, len(total)))
    for step in range(1, _WIDER * window):
        gaps = codes[step:] - codes[:-step]
        if not len(near := np.flatnonzero(gaps < _WIDER * window)):
            break
        extra = np.minimum(1, gaps[near] / window) - gaps[near] / (_WIDER * window)
        pairs = 2 * extra[:, None] * scores[near] * scores[near + step]
        added += pairs.sum(axis=0)
        noise += np.square(pairs).sum(axis=0)
    ratios = 1 + added / reported
    yield _Rival(ratios, np.log(ratios) * total / np.sqrt(noise))
    if len(codes) < _SHORT:
        near = np.flatnonzero(np.diff(codes) == 1)
        pairs = scores[near] * scores[near + 1]
        rho, steps = (pairs.sum(axis=0) / total).clip(0, 0.97), np.arange(1, min(window, _SHORT))
        kept = 1 + 2 * (1 - steps / window) @ rho ** steps[:, None]
        noise = total / np.sqrt(len(codes)) if pooled else np.sqrt(np.square(pairs).sum(axis=0))
        yield _Rival((1 + rho) / (1 - rho) / kept, pairs.sum(axis=0) / noise)
