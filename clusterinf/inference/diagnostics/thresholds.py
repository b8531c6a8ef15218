"""The warnings that count clusters. They stand whatever the spec does about them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusterinf.covariance.factors import cluster_factor
from clusterinf.errors import listing
from clusterinf.fits.capabilities import Averaged, Contrasting, OrdinaryLeastSquares
from clusterinf.fits.fit import Fit
from clusterinf.inference.diagnostics.measures import Diagnosis
from clusterinf.inference.fitted_model import FittedModel
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import norms, root
from clusterinf.warning import FEW_CLUSTERS, ResultWarning

FEW_EFFECTIVE = 10  # here the gauge's implied size is about 9%
FEW_TREATED = 5  # MacKinnon and Webb (2017) find tests failing up to about here
# A rule of thumb. The multiple spares equal clusters, which hold a tenth each if there are ten.
DOMINANT_SHARE, DOMINANT_MULTIPLE = 0.1, 3  # of the rows, and of the mean cluster
HETEROGENEITY = 0.5  # midway on its scale


@dataclass(frozen=True, eq=False)
class ClusterWarnings:
    model: FittedModel[Fit]
    found: Diagnosis

    def __iter__(self) -> Iterator[ResultWarning]:
        """Each term is named once, for its worst fault."""
        spec, terms = self.model.spec, self.model.fit.terms
        # A t test on the clusters' own estimates holds its size (Ibragimov and Müller, 2010).
        exact = isinstance(self.model.fit, Averaged) and spec.distribution == "t"
        if exact and "cr0" not in spec.vcov:
            return
        tested = {term for test in self.model.tests for term in test.hypothesis.named}
        left: list[int] = np.flatnonzero(self.model.watched).tolist()
        left.sort(key=lambda j: terms[j] not in tested)
        if not (self.bootstrapped or spec.cluster_robust):
            # Conley's sum holds each cluster whole, so a treated one's scores cancel there too.
            if any(kind.sums_over == "places" for kind in spec.covariances.values()):
                yield from self._treated(left)
            return
        ways = zip(spec.cluster, (self.found.sizes, *self.model.sample.further_sizes), strict=True)
        general = [w for way, own in enumerate(ways) for w in self._sizes(*own, named=way == 0)]
        yield from general
        dominated = any(warning.code == "dominant_cluster" for warning in general)
        for rule in [self._treated] + [self._effective, self._influential] * (not dominated):
            for warning in rule(left):
                left = [j for j in left if terms[j] not in warning.terms]
                yield warning
        yield from self._heterogeneous()

    @cached_property
    def bootstrapped(self) -> list[str]:
        """The terms that some bootstrap tests."""
        tests = (each.hypothesis for each in self.model.tests if each.spec.bootstrap)
        return [*self.model.bootstrapped, *(term for each in tests for term in each.named)]

    def _advice(self, terms: Collection[str] = (), failing: str = "") -> str:
        """For these terms, or for the model as a whole."""
        spec, drawn = self.model.spec, self.bootstrapped
        walds = self.model.walds if spec.distribution == "t" else []
        sound = [wald.covariance.name for wald in walds if wald.covariance.leverage_power]
        sound = [name for name in sound if name != failing]
        if drawn and set(terms) <= set(drawn) and not isinstance(self.model.fit, Contrasting):
            sound.append("the bootstrap")
        own = f"the results of {' and '.join(sound)}, or " * bool(sound)
        return f"Rely on {own}the corrected results where there are any."

    def _treated_advice(self, terms: Collection[str], fewest: float) -> str:
        fit = self.model.fit
        if isinstance(fit, Contrasting):
            return f"Use {fit.remedy}."
        if fewest > 2:
            return self._advice(terms, "cr3")
        if len(self.model.spec.cluster) > 1:
            return "Keep every way of clustering even so, and read the p-values with caution."
        return (
            "Rely on randomisation inference (a test with 'permutation', under model: ols) if "
            "treated clusters are no noisier than the others."
        )

    def _sizes(self, name: str, sizes: Array, named: bool) -> Iterator[ResultWarning]:
        if len(sizes) < FEW_CLUSTERS:
            yield ResultWarning(
                "few_clusters",
                f"There are only {len(sizes)} clusters of '{name}'. With fewer than "
                f"{FEW_CLUSTERS}, tests from cr0 and cr1 tend to reject too often. "
                f"{self._advice()}{self.model.spec.cluster_hint * named}",
            )
        share, pooled = sizes.max() / sizes.sum(), not isinstance(self.model.fit, Averaged)
        if pooled and share >= DOMINANT_SHARE and share * len(sizes) >= DOMINANT_MULTIPLE:
            largest = named and f"Cluster {self.model.sample.cluster_name(int(sizes.argmax()))}"
            yield ResultWarning(
                "dominant_cluster",
                f"{largest or 'One cluster'} of '{name}' holds {share:.0%} of the rows. A pooled "
                f"estimate then leans on it, and its tests are unreliable. {self._advice()}",
            )

    def _scarce(self) -> Array:
        """For each term, its treated or its untreated clusters, whichever are a small minority."""
        by_term, absent = self.found.by_term, np.full(len(self.model.fit.terms), np.nan)
        fewer = np.minimum(
            by_term.get("treated_clusters", absent), by_term.get("untreated_clusters", absent)
        )
        without, partial = self.found.leave_one_out, by_term.get("max_partial_leverage")
        if without is not None and partial is not None:
            # A lone control, base level or dose shows as a term that is lost with one cluster.
            # In a likelihood the loss may come of separation, which another warning speaks of.
            lone = (partial > 0.5) | (self.model.spec.offers(OrdinaryLeastSquares))
            fewer = np.where(np.isnan(without).any(axis=0) & lone, 1, fewer)
        minority = (fewer == 1) | (fewer <= self.model.fit.n_clusters / 4)
        return np.where(minority, fewer, np.nan)

    def _treated(self, watched: list[int]) -> Iterator[ResultWarning]:
        terms, scarce = self.model.fit.terms, self._scarce()
        if single := [terms[j] for j in watched if scarce[j] == 1]:
            yield ResultWarning(
                "one_treated_cluster",
                f"Only one cluster is treated, or only one untreated, by {listing(single)}. Its "
                "effect cannot be told from that cluster's own shock, and no cluster-robust "
                "standard error or bootstrap by cluster is valid. "
                + self._treated_advice(single, 1),
                tuple(single),
            )
        if few := {terms[j]: scarce[j] for j in watched if 1 < scarce[j] <= FEW_TREATED}:
            yield ResultWarning(
                "few_treated_clusters",
                "Few clusters are treated, or few untreated, by "
                f"{listing([f'{term} ({count:.0f})' for term, count in few.items()])}. cr1 and cr3 "
                "then reject too often, and with two such clusters cr2 and the bootstrap by "
                f"cluster hardly ever reject. {self._treated_advice(few, min(few.values()))}",
                tuple(few),
            )

    def _effective(self, watched: list[int]) -> Iterator[ResultWarning]:
        effective = self.found.by_term.get("effective_clusters")
        if effective is None:
            return
        # Few but even clusters have a warning of their own, so half must be lost to unevenness.
        bound = min(FEW_EFFECTIVE, self.model.fit.n_clusters / 2)
        if few := {self.model.fit.terms[j]: effective[j] for j in watched if effective[j] < bound}:
            yield ResultWarning(
                "few_effective_clusters",
                f"The {self.model.fit.n_clusters:,} clusters are worth far fewer equal ones for "
                f"{listing([f'{term} ({count:.1f})' for term, count in few.items()])}, so cr1 "
                f"would overstate the precision. {self._advice(few)}",
                tuple(few),
            )

    def _influential(self, watched: list[int]) -> Iterator[ResultWarning]:
        fit, without = self.model.fit, self.found.leave_one_out
        if without is None or not watched:
            return
        factor = cluster_factor("cr1", fit.n_clusters, fit.n_obs, fit.degrees.clustered)
        errors = np.sqrt(factor) * norms(root(fit.cluster_meat()) @ fit.bread.T)
        # Only a refit can move by more than one standard error.
        refitted = self.found.leave_one_out_method != "first_order"
        bound, moved = 1.0 if refitted or fit.n_clusters < 15 else 0.9, {}
        for j in watched:
            moves = np.nan_to_num(np.abs(without[:, j] - fit.estimate[j]))
            cluster = int(moves.argmax())
            rounding = 1e-6 * norms(fit.reference_root[:, j])
            if (move := moves[cluster]) > max(1.000001 * bound * errors[j], rounding):
                name = self.model.sample.cluster_name(cluster)
                moved[fit.terms[j]] = f"{fit.terms[j]} by {move:.3g} without cluster {name}"
        if moved:
            where = "in the data" if self.model.spec.diagnostics == "brief" else "in clusters.csv"
            yield ResultWarning(
                "influential_cluster",
                "One cluster moves an estimate by about a standard error or more: "
                f"{listing(list(moved.values()), 3)}. Look at it {where}. "
                f"{self._advice(moved)}",
                tuple(moved),
            )

    def _heterogeneous(self) -> Iterator[ResultWarning]:
        measure = self.found.by_term.get("heterogeneity")
        if measure is None or self.model.fit.n_clusters >= FEW_CLUSTERS:
            return
        terms, drawn = self.model.fit.terms, self.bootstrapped
        high = np.flatnonzero(self.model.watched & (measure > HETEROGENEITY))
        if uneven := {terms[j]: measure[j] for j in high if terms[j] in drawn}:
            yield ResultWarning(
                "heterogeneous_clusters",
                "With few clusters the bootstrap is assured of its size only if a regressor "
                "relates to the controls alike in every cluster. That fails for "
                f"{listing([f'{term} ({value:.2f})' for term, value in uneven.items()])}, where 0 "
                "is alike and 1 the worst. Compare it with the results of vcov: cr2.",
                tuple(uneven),
            )
