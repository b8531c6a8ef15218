"""How even the clusters are: sizes, leverage, effective numbers and leave-one-out estimates."""

from dataclasses import dataclass, field

import numpy as np

from clusterinf.fits.capabilities import (
    Averaged,
    Contrasting,
    LeastSquares,
    Leveraged,
    Linear,
    NormalEquations,
)
from clusterinf.fits.fit import Fit
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import norms
from clusterinf.numerics.refits import Refits
from clusterinf.regression.absorb import Absorbed
from clusterinf.regression.least_squares import Regression
from clusterinf.regression.leave_one_out import Omitted, leave_one_out, omit_runs, quicker_by_rows
from clusterinf.results import Diagnostics
from clusterinf.sample.sample import Sample
from clusterinf.spec.types import ModelSpec
from clusterinf.streaming.rows import Batch, Sums, add_up
from clusterinf.streaming.tall import row_blocks

# Diagnostics come unasked, so past these sizes the dear ones are left out unless vcov has cr3.
DUMMY_WORK = 2e9  # rows × (columns with the crossed effects' dummies)²
_BLOCK_WORK = 2.5e8  # clusters × columns²
_REFIT_CLUSTERS, _REFIT_WORK = 50, 1e6  # the second: rows × clusters
_SLIGHT_LEVERAGE, _SLIGHT_MOVE = 0.1, 0.8  # the second in standard errors


@dataclass(eq=False)
class Diagnosis:
    """Arrays by cluster are G or G × k; those by term, k. What does not apply is None."""

    sizes: Array
    terms: list[str]
    leverage: Array | None = None
    partial_leverage: Array | None = None
    leave_one_out: Array | None = None
    leave_one_out_method: str | None = None
    own_estimates: Array | None = None
    by_term: dict[str, Array] = field(default_factory=dict)

    def summary(self) -> Diagnostics:
        sizes, total = self.sizes.astype(float), self.sizes.sum()
        ordered = np.sort(self.sizes)
        return {
            "cluster_sizes": {
                "min": ordered[0],
                "median": ordered[[(len(ordered) - 1) // 2, len(ordered) // 2]].mean(),
                "mean": sizes.mean(),
                "max": ordered[-1],
            },
            "max_cluster_share": sizes.max() / total,
            "sum_squared_shares": np.square(sizes / total).sum(),
            "max_squared_size_over_n": sizes.max() ** 2 / total,
            "max_leverage": None if self.leverage is None else self.leverage.max(),
            "leave_one_out": self.leave_one_out_method,
            "terms": {
                term: {name: values[j] for name, values in self.by_term.items()}
                for j, term in enumerate(self.terms)
            },
        }

    def columns(self) -> dict[str, Array]:
        """For clusters.csv."""
        columns = {"size": self.sizes} | (
            {} if self.leverage is None else {"leverage": self.leverage}
        )
        exact = self.leave_one_out_method == "exact"
        for prefix, values in (
            ("partial_leverage", self.partial_leverage),
            ("estimate", self.own_estimates),
            ("leave_one_out" if exact else "approximate_leave_one_out", self.leave_one_out),
        ):
            if values is not None:
                columns |= {f"{prefix}[{term}]": values[:, j] for j, term in enumerate(self.terms)}
        return columns


def effective_clusters(gammas: Array) -> Array:
    """G* = (Σγ_g)²/Σγ_g² (Carter, Schnepel and Steigerwald, 2017)."""
    return np.asarray(np.square(gammas.sum(axis=0)) / np.einsum("g...,g...->...", gammas, gammas))


def diagnose(fit: Fit, sample: Sample, model: ModelSpec) -> Diagnosis:
    found = Diagnosis(fit.rows.sizes, fit.terms)
    if isinstance(fit, Averaged):
        _spread_of_estimates(found, fit.cluster_estimates)
    if isinstance(fit, Contrasting):
        found.by_term["treated_clusters"] = fit.treated_clusters
        found.by_term["untreated_clusters"] = fit.untreated_clusters
    if not isinstance(fit, Leveraged):
        found.leave_one_out_method = _leave_one_out_method(fit, model, None)
        found.leave_one_out = _leave_one_out(fit, found.leave_one_out_method)
        found.by_term |= _extremes(found.leave_one_out)
        return found
    absorbed = fit.linear.absorbed if isinstance(fit, Linear) else None
    swept = fit.swept_regression()
    treated = treated_clusters(sample, fit.terms, absorbed)
    if (
        model.diagnostics == "brief"
        and (effective := _ample_clusters(fit, model, swept)) is not None
    ):
        found.by_term |= {"effective_clusters": effective} | treated
        return found
    nested = bool(absorbed and absorbed.nested)
    width = len(fit.terms) + (absorbed.dummy_count if absorbed else 0)
    asked = model.leaves_out or any(NormalEquations in k.needs for k in model.covariances.values())
    cheap = width == len(fit.terms) or asked or fit.n_obs * width**2 <= DUMMY_WORK
    working_regression = (
        fit.working_regression() if cheap and not (absorbed and len(model.cluster) > 1) else None
    )
    found.leave_one_out_method = method = _leave_one_out_method(fit, model, working_regression)
    closed_form = method == "exact" and isinstance(fit, LeastSquares) and not model.leaves_out
    if (
        working_regression
        and (closed_form or method == "one_step")
        and quicker_by_rows(working_regression)
    ):
        moments = _measure_by_rows(found, fit, working_regression)
    else:
        directions = swept.basis @ _unit_contrasts(swept)
        found.partial_leverage = swept.products.squares(directions)
        sums = np.zeros((1, len(fit.terms))) if nested else swept.products.entry_sums(directions)
        moments = _moments(sums)
        found.leverage = working_regression.leverage if working_regression else None
        one_step = (
            leave_one_out(working_regression)
            if working_regression and method == "one_step"
            else None
        )
        found.leave_one_out = _leave_one_out(fit, method, one_step)
    assert found.partial_leverage is not None and found.leave_one_out is not None
    found.by_term |= _evenness(found.partial_leverage, moments, nested)
    found.by_term |= treated
    if working_regression and working_regression.products.held:
        found.by_term["heterogeneity"] = heterogeneity(working_regression)
    found.by_term |= _extremes(found.leave_one_out)
    return found


def _measure_by_rows(found: Diagnosis, fit: Fit, working_regression: Regression) -> Array:
    """Fill in the arrays by cluster from one pass. Gives `_moments` of the regressors' sums."""
    partial, estimates = (np.empty((len(fit.terms), fit.n_clusters)).T for _ in range(2))
    leverage = np.empty(fit.n_clusters)
    found.leverage, found.partial_leverage, found.leave_one_out = leverage, partial, estimates

    def store(run: Omitted) -> Array:
        leverage[run.clusters], partial[run.clusters] = run.leverage, run.squares
        np.add(run.jackknife.deviations, fit.estimate, out=estimates[run.clusters])
        return _moments(run.sums)

    return np.asarray(
        sum(omit_runs(working_regression, _unit_contrasts(working_regression), store))
    )


def _moments(sums: Array) -> Array:
    """Σγ_g and Σγ_g², where γ_g is the square of a cluster's sum."""
    gammas = np.square(sums, out=sums)
    return np.array([gammas.sum(axis=0), np.einsum("gj,gj->j", gammas, gammas)])


def _ample_clusters(fit: Fit, model: ModelSpec, swept: Regression) -> Array | None:
    """A cheap guess at the effective clusters, unless the dear measures could set off a warning."""
    heavy = swept.leverage > _SLIGHT_LEVERAGE
    first_order = fit.n_clusters * len(fit.terms) ** 2 > _BLOCK_WORK and not model.leaves_out
    if not first_order and (swept.instruments is not None or heavy.any()):
        return None  # a refit may move much further than the influence says
    largest, total, fourth = _influence_moments(fit)
    if not (largest < _SLIGHT_MOVE**2 * total).all():
        return None
    if heavy.any():
        partial = swept.products.squares(swept.basis @ _unit_contrasts(swept), only=heavy)
        if partial.max() > _SLIGHT_LEVERAGE:
            return None
    # No partial leverage passes the leverage. Normal errors triple the influences' fourth moment.
    bound = 1 / min(swept.leverage.max(), _SLIGHT_LEVERAGE)
    return np.asarray(np.maximum(bound, 3 * np.square(total) / fourth))


def _influence_moments(fit: Fit) -> Array:
    """For each term, the largest squared influence, and the sums of squares and fourth powers."""

    def of_block(block: slice) -> Array:
        squares = fit.bread @ fit.scores[block].T
        np.square(squares, out=squares)
        return np.array([squares.max(axis=1), squares.sum(axis=1), np.vecdot(squares, squares)])

    found = np.array(list(fit.rows.threads.map(of_block, row_blocks(fit.scores))))
    return np.vstack([found[:, 0].max(axis=0), found[:, 1:].sum(axis=0)])


def _unit_contrasts(regression: Regression) -> Array:
    return np.asarray(regression.to_terms.T / norms(regression.to_terms.T))


def _evenness(partial: Array, moments: Array, nested: bool) -> dict[str, Array]:
    """Nested effects leave each cluster's sums at zero."""
    total, squares = moments
    correlated = np.where((total > 1e-12) & (not nested), np.square(total) / squares, np.nan)
    return {
        "effective_clusters": effective_clusters(partial),
        "effective_clusters_correlated": correlated,
        "max_partial_leverage": partial.max(axis=0),
    }


def heterogeneity(regression: Regression) -> Array:
    """The share of the B_g A that lies off A, from 0 to 1.

    It is 0 when, in every cluster, the partialled regressor is orthogonal to the other regressors:
    the conclusion of Lemma S.1.2 in Canay, Santos and Shaikh's supplement.
    """
    contrasts = _unit_contrasts(regression)
    along = whole = np.zeros(contrasts.shape[1])
    for _, leverage in regression.leverage_blocks():
        moved = np.tensordot(leverage, contrasts, 1)
        along = along + np.square(np.einsum("gkj,kj->gj", moved, contrasts)).sum(axis=0)
        whole = whole + np.einsum("gkj,gkj->j", moved, moved)
    return np.asarray(np.sqrt(np.clip(1 - along / whole, 0, 1)))


def _weighted_totals(batch: Batch) -> Sums:
    return [batch.cluster_totals(batch.weighted(batch.column(0)))]


def treated_clusters(
    sample: Sample, terms: list[str], absorbed: Absorbed | None = None
) -> dict[str, Array]:
    """For each 0/1 regressor, the clusters where it is ever 1, and those where it is ever 0."""
    products, design = (absorbed or sample).products, sample.design
    position = {design.columns[c].name: c for c in design.exogenous + design.endogenous}
    columns, constant = np.array([position[term] for term in terms]), products.constant
    weight = constant @ constant
    mean = (absorbed.means if absorbed else constant @ products.coordinates / weight)[columns]
    variance = np.square(products.spreads[columns]) / weight
    # x(1 − x) has mean zero.
    scale = np.sqrt((variance + mean**2) * (variance + (1 - mean) ** 2))
    binary = np.abs(mean * (1 - mean) - variance) < 1e-9 * scale
    treated, untreated = np.full((2, len(terms)), np.nan)
    if binary.any():
        chosen = [0, *columns[binary]]
        if products.held and not absorbed:
            totals = products.cross(products.coordinates[:, chosen], constant)
        else:
            narrow = sample.with_columns(chosen)
            (totals,) = add_up(narrow, _weighted_totals, ordered=not sample.scatters)
            shifted = np.flatnonzero(narrow.shift)
            totals[:, shifted] += totals[:, :1] * narrow.shift[shifted]
        whole, parts = totals[:, :1], totals[:, 1:]
        treated[binary] = np.count_nonzero(parts > 1e-9 * whole, axis=0)
        untreated[binary] = np.count_nonzero(parts < (1 - 1e-9) * whole, axis=0)
    return {"treated_clusters": treated, "untreated_clusters": untreated}


def _spread_of_estimates(found: Diagnosis, estimates: Array) -> None:
    found.own_estimates = estimates
    quantiles = np.quantile(estimates, [0, 0.25, 0.5, 0.75, 1], axis=0)
    names = ("cluster_min", "cluster_q25", "cluster_median", "cluster_q75", "cluster_max")
    found.by_term["cluster_sd"] = estimates.std(axis=0, ddof=1)
    found.by_term |= dict(zip(names, quantiles, strict=True))


def _leave_one_out_method(fit: Fit, model: ModelSpec, working_regression: Regression | None) -> str:
    count = fit.n_clusters
    blocks_fit = (
        working_regression is not None
        and count * len(working_regression.optimum) ** 2 <= _BLOCK_WORK
    )
    few = count <= _REFIT_CLUSTERS and count * fit.n_obs <= _REFIT_WORK and len(model.cluster) == 1
    few = few and (blocks_fit or not isinstance(fit, Leveraged))
    closed_form = isinstance(fit, Averaged) or (isinstance(fit, LeastSquares) and blocks_fit)
    if closed_form or few or (model.leaves_out and len(model.cluster) == 1):
        return "exact"
    return "one_step" if blocks_fit and not isinstance(fit, Linear) else "first_order"


def _leave_one_out(fit: Fit, method: str, known: Refits | None = None) -> Array:
    deviations = -fit.influence if method == "first_order" else (known or fit.jackknife).deviations
    deviations += fit.estimate
    return deviations


def _extremes(estimates: Array) -> dict[str, Array]:
    return {"leave_one_out_min": estimates.min(axis=0), "leave_one_out_max": estimates.max(axis=0)}
