"""Absorbed fixed effects: sweeping them out, and putting the crossed ones back as dummies."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np

from clusterinf import limits
from clusterinf.effects.rank import EffectRank
from clusterinf.effects.sweep import Sweeper, joint_parts, nested_in
from clusterinf.errors import listing
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import EPSILON
from clusterinf.regression.crossed_dummies import CrossedDummies
from clusterinf.regression.least_squares import Degrees
from clusterinf.regression.swept_rows import SWEEP_ERROR, SweptRows
from clusterinf.regression.swept_rows import gather as gather
from clusterinf.sample.sample import Sample
from clusterinf.sample.shared_work import Memo
from clusterinf.streaming.cells import WAYS
from clusterinf.streaming.products import Products
from clusterinf.streaming.reweighting import Reweighting
from clusterinf.streaming.rows import REPLICATE_WEIGHTS, Batch, batches_of
from clusterinf.warning import ResultWarning


class Absorbed:
    """A sample's columns with every effect swept out.

    What does not involve the outcome is kept in a memo, for other models on the same rows.
    """

    def __init__(self, sample: Sample, whole: Batch | None = None) -> None:
        """`whole` is the sample from `gather`, perhaps with other weights. It is swept in place."""
        self._sample, self._needs, self.workers = sample, sample.selection.needs, sample.threads
        self._memo = memo = sample.shared.memo() if sample.shared and whole is None else Memo()
        self._rows = SweptRows(sample, memo, whole)
        ids, weights = self._rows.bare.ids, self._rows.bare.weights
        self.levels = {role: int(ids[role].max()) + 1 for role in sample.effects}
        self.effects = memo.once("effects", lambda: self._needs.effects_in(ids))
        self.nested = self._nested([way for way in WAYS if way in self._needs.ids])
        self.crossed = [role for role in sample.effects if role not in self.nested]
        self.sweeper = memo.once("sweeper", lambda: Sweeper(self.effects, weights))
        self._sweep(sample.shift)

    @property
    def all_rows(self) -> Batch:
        return self._rows.whole

    def slope_warnings(self) -> Iterator[ResultWarning]:
        """Slopes that were dropped where double precision cannot tell whether they add anything."""
        if not any(effect.slopes for effect in self.effects):
            return
        written = self._needs.effects.values()
        for effect, parts in zip(written, joint_parts(self.effects, None), strict=True):
            slopes = zip(effect.slopes, parts[effect.constant :], strict=True)
            if lost := [name for name, part in slopes if part.unresolved]:
                yield ResultWarning(
                    "collinear_term",
                    f"In some or all levels of {effect.name}, the slope on {listing(lost)} was "
                    "dropped: so far from zero, double precision cannot tell it from the other "
                    "slopes. Centre the variable before taking its powers, as in (year - 2000)**2.",
                )

    def _nested(self, ways: list[str]) -> list[str]:
        ids = self._rows.bare.ids

        def find() -> list[str]:
            return [r for r in self.levels if any(nested_in(ids[r], ids[way]) for way in ways)]

        return self._memo.once(("nested", *ways), find)

    def _sweep(self, shift: Array) -> None:
        rows = self._rows
        means, spreads = rows.sweep(self.sweep)
        self.means, weights = means + shift, rows.bare.weights
        total = len(rows.bare.cluster) if weights is None else weights.sum()
        lengths = np.hypot(spreads, self.means * np.sqrt(total))
        noise = self._sweep_error() * spreads + 64 * EPSILON * lengths
        self.products = Products(rows, rows.cross_products, noise=noise, spreads=spreads)

    def _sweep_error(self) -> float:
        """One plain effect needs no solver, so only the sums behind its means are rounded."""
        first, *others = self.effects
        if others or first.slopes:
            return max(SWEEP_ERROR, self.sweeper.error)
        return min(SWEEP_ERROR, EPSILON * int(np.bincount(first.codes).max()))

    def sweep(self, columns: Array) -> None:
        list(self.workers.map(self.sweeper.sweep, np.array_split(columns, 2)))

    def ids_with(self, scheme: Reweighting) -> dict[str, Array]:
        """The ids of all rows, with any weights that the scheme needs among them."""
        sample, whole, ids = self._sample, self.all_rows, dict(self.all_rows.ids)
        if stored := scheme.columns:
            limits.require_memory(
                2 * len(stored) * len(whole.cluster),
                "Absorbing effects under replicate weights",
                "Write them with C().",
            )
            order = np.argsort(ids["row"])
            ids[REPLICATE_WEIGHTS] = np.empty((len(order), len(stored)), order="F")
            for batch in batches_of(sample.with_replicates(scheme)):
                places = order[np.searchsorted(ids["row"], batch.ids["row"], sorter=order)]
                ids[REPLICATE_WEIGHTS][places] = batch.ids[REPLICATE_WEIGHTS]
        return ids

    def reweighted(self, columns: Array, weights: Array) -> "Absorbed":
        """Other columns on the same rows, under other weights."""
        other, bare = copy(self), self._rows.bare
        other.__dict__.pop("with_dummies", None)
        other._memo, whole = Memo(), Batch(columns, weights, bare.cluster, bare.ids)
        other._rows = SweptRows(self._sample, other._memo, whole)
        other.sweeper = Sweeper(self.effects, weights, like=self.sweeper)
        other._sweep(np.zeros(len(columns)))
        return other

    @cached_property
    def _rank(self) -> EffectRank:
        effects = dict(zip(self.levels, self.effects, strict=True))
        return self._memo.once("rank", lambda: EffectRank(effects))

    def degrees(self, terms: int) -> Degrees:
        """Effects nested in the clusters do not count in cr1's K, as in fixest and reghdfe."""
        in_periods = self._nested(["period"] * ("period" in self._needs.ids))
        counted = (self.crossed, list(self.levels), [r for r in self.levels if r not in in_periods])
        return Degrees(*(terms + self._rank.of(roles) for roles in counted))

    @property
    def dummy_count(self) -> int:
        widths = {
            role: each.constant + len(each.slopes) for role, each in self._needs.effects.items()
        }
        return sum(self.levels[role] * widths[role] for role in self.crossed)

    @cached_property
    def with_dummies(self) -> Products:
        """The swept columns, then a dummy for each crossed level, swept of the nested effects."""
        ids = self._rows.bare.ids
        crossed, nested = (self._needs.effects_in(ids, own) for own in (self.crossed, self.nested))
        parts = dict(zip(self.levels, self.sweeper.parts, strict=True))
        orthogonal = parts[self.nested[0]] if len(self.nested) == 1 else None
        dummies = CrossedDummies(
            self._rows, self._memo, crossed, nested, self.dummy_count, orthogonal
        )
        return dummies.products(self.products.noise)
