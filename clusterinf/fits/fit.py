"""The least that an estimator gives: its terms, its estimate and each row's influence on it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from clusterinf.errors import EstimationError
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import Grouped
from clusterinf.numerics.refits import Refits
from clusterinf.regression.least_squares import Degrees
from clusterinf.results.diagnostics import Diagnostics
from clusterinf.results.records import TermResult
from clusterinf.sample.sample import Sample
from clusterinf.spec.methods import implementation
from clusterinf.streaming.batch import Batch
from clusterinf.streaming.cells import Cell, cell_sums, row_meat
from clusterinf.streaming.reweighting import LeaveOneOut, Reweighting
from clusterinf.streaming.rows import RowKernel, Rows, Sums, add_up
from clusterinf.streaming.tall import tall_outer_sum, tall_product
from clusterinf.streaming.workers import in_parallel
from clusterinf.warning import ResultWarning

Revised = TypeVar("Revised", bound="Fit")
_DERIVED: Any = None  # a default that follows from the other fields


class SimpleSample(NamedTuple):
    """What a design is measured against."""

    variances: Array  # each term's, in a simple random sample of as many rows
    population: float  # Σw
    squared_weights: float


@dataclass(eq=False, kw_only=True)
class Fit:
    """A row's influence is its weight times the estimate's derivative in that weight.

    It is `bread` @ the row's score. The two stay apart because scores are well conditioned even
    where the terms are not. Without a bread, the score is the influence.
    """

    sample: Sample  # without any clusters that the estimator could not use
    terms: list[str]  # those that have an estimate
    estimate: Array
    row_scores: RowKernel | None  # k × n for a batch; None if only whole clusters have influence

    bread: Array = _DERIVED
    rows: Rows = _DERIVED  # the batches that `row_scores` takes, if they are not the sample's
    listed: list[str] = _DERIVED  # the table's. Some may lack an estimate, or only serve a test
    term_parts: dict[str, TermResult] = field(default_factory=dict)  # for labels and figures
    own_tests: dict[str, list[str]] = field(default_factory=dict)  # by name: terms that are all 0
    degrees: Degrees = _DERIVED
    warnings: list[ResultWarning] = field(default_factory=list)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    # Fast paths. Each stands for the default below, and must agree with it.
    known_scores: Array | Callable[[], Array] | None = None
    known_reference_root: Array | None = None
    quick_refits: Callable[[Reweighting], Refits] | None = None

    def __post_init__(self) -> None:
        self.bread = np.eye(len(self.terms)) if self.bread is None else self.bread
        self.rows = self.rows or self.sample
        self.listed = self.listed or self.terms
        self.degrees = self.degrees or Degrees(None, len(self.terms))

    @property
    def n_obs(self) -> int:
        return int(self.rows.sizes.sum())

    @property
    def n_clusters(self) -> int:
        return len(self.rows.sizes)

    @property
    def _kernel(self) -> RowKernel:
        assert self.row_scores, "an estimator without row scores must refuse what needs them"
        return self.row_scores

    @cached_property
    def scores(self) -> Array:
        """By cluster: G × k."""
        if self.known_scores is not None:
            return self.known_scores() if callable(self.known_scores) else self.known_scores
        kernel = self._kernel
        return add_up(self.rows, lambda batch: [batch.by_cluster(kernel(batch))])[0]

    @property
    def influence(self) -> Array:
        """By cluster: G × k."""
        return tall_product(self.scores, self.bread.T, self.rows.threads)

    def cell_scores(self, cell: Cell) -> Grouped:
        return cell_sums(self.rows, self._kernel, cell)

    def cluster_meat(self) -> Array:
        return tall_outer_sum(self.scores, self.rows.threads)

    def row_meat(self) -> Array:
        return row_meat(self.rows, self._kernel)

    @cached_property
    def reference_root(self) -> Array:
        """F with F′F a variance of the right order, beside which a zero variance can be told."""
        if self.known_reference_root is not None:
            return self.known_reference_root
        variances = np.einsum("jk,jk->j", self.bread @ self.row_meat(), self.bread)
        return rough_root(variances, self.estimate, self.n_obs)

    @cached_property
    def simple(self) -> SimpleSample:
        row_scores = self._kernel

        def kernel(batch: Batch) -> Sums:
            scores, weights = row_scores(batch), batch.weighted(np.ones(len(batch.cluster)))
            meat = (scores / weights) @ scores.T
            return [scores.sum(axis=1), meat, weights.sum(), weights @ weights]

        total, meat, population, squares = add_up(self.rows, kernel, ordered=False)
        centred = population * meat - np.outer(total, total)
        variances = np.einsum("jk,jk->j", self.bread @ centred, self.bread) / (self.n_obs - 1)
        return SimpleSample(variances, float(population), float(squares))

    def refits(self, scheme: Reweighting) -> Refits:
        """The estimate under each of the scheme's sets of weights."""
        return (self.quick_refits or self.refit_each)(scheme)

    @cached_property
    def jackknife(self) -> Refits:
        return self.refits(LeaveOneOut.of(self.sample.cluster_codes))

    def refit_each(self, scheme: Reweighting) -> Refits:
        """Call the estimator again for each replicate. A term that it lacks is unidentified."""

        def refit(replicate: int) -> tuple[Array, Array]:
            sample, estimates = self.sample.reweighted(scheme, replicate), {}
            with suppress(EstimationError, np.linalg.LinAlgError):
                if sample.sizes.any():
                    fit = estimate(sample)
                    estimates = dict(zip(fit.terms, fit.estimate, strict=True))
            delta = np.array([estimates.get(term, np.nan) for term in self.terms]) - self.estimate
            return np.where(lacking := ~np.isfinite(delta), 0, delta), identity[lacking]

        identity, replicates = np.eye(len(self.terms)), range(scheme.count)
        return Refits.of(in_parallel(self.sample.threads, refit, replicates, "Refits"), identity)


def estimate(sample: Sample) -> Fit:
    fit: Fit = implementation(sample.model.kind.code)(sample, sample.model)
    return fit


def revised(kind: type[Revised], start: Fit, **changes: Any) -> Revised:
    """A fit of another kind, which has what `start` has but for `changes`."""
    shared = {each.name for each in fields(kind)} & {each.name for each in fields(start)}
    return kind(**{name: getattr(start, name) for name in shared} | changes)


def rough_root(variances: Array, estimate: Array, rows: Array | int) -> Array:
    """Beside an estimate that has no variance, its own rounding is the only scale there is."""
    return np.diag(np.maximum(np.sqrt(variances), 1e-6 * np.abs(estimate) / np.sqrt(rows)))
