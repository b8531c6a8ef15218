"""The superblock statistics Z and Q. Estimates are … × G × k: replications may lead."""

import threading
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from clusterinf.core.arrays import Array, slices
from clusterinf.core.groups import Segments
from clusterinf.core.linalg import outer_sum, quadratic_form, times, whiten
from clusterinf.inference.bootstrap.counting import count_extreme, p_value
from clusterinf.inference.bootstrap.weights import generator, random_weights

# Draws × clusters × terms from one generator. Changing it would change users' p-values.
_CHUNK_ENTRIES = 3 << 22


class Layout:
    """Clusters in order of superblock. Neighbouring superblocks of one size go together."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        runs, starts = Segments(sizes), np.cumsum(sizes) - sizes
        self._runs = list(zip(starts[runs.starts], runs.sizes, runs.codes, strict=True))

    def split(self, values: Array) -> Iterator[Array]:
        """… × G × p as several … × superblocks × clusters × p."""
        for start, count, size in self._runs:
            block = values[..., start : start + count * size, :]
            yield block.reshape(*values.shape[:-2], count, size, -1)

    def summaries(self, estimates: Array) -> tuple[Array, Array]:
        """Each superblock's mean β̃_l and scatter S_l."""
        means, scatters = [], []
        for block in self.split(estimates):
            mean = np.full(block.shape[-2], 1 / block.shape[-2]) @ block
            means.append(mean)
            scatters.append(outer_sum(block - mean[..., None, :]))
        return np.concatenate(means, axis=-2), np.concatenate(scatters, axis=-3)

    def from_sums(self, sums: Array, squares: Array) -> tuple[Array, Array]:
        means = sums / self.sizes[:, None]
        return means, squares - sums[..., :, None] * means[..., None, :]


def published_terms(means: Array, scatters: Array, sizes: Array) -> Array:
    """Each superblock's term of T (Dey, Basak and Das, Theorem 3.5)."""
    overall = (sizes / sizes.sum()) @ means
    return np.asarray(quadratic_form(means - overall[..., None, :], scatters) * sizes**2)


def published_z(terms: Array, size: int) -> Array:
    expected = size * terms.shape[-1]
    return np.asarray((terms.sum(axis=-1) - expected) / np.sqrt(2 * expected))


def robust_terms(means: Array, scatters: Array, sizes: Array) -> tuple[Array, Array]:
    """Each superblock's term of Q, and the precision-weighted mean μ."""
    roots = whiten(scatters[..., None, :, :], np.eye(means.shape[-1]))
    roots *= np.sqrt(sizes * (sizes - 1.0))[:, None, None]  # W_l = roots roots′
    stacked = np.swapaxes(roots, -1, -2).reshape(*means.shape[:-2], -1, means.shape[-1])
    whitened = np.einsum("...ij,...i->...j", roots, means).reshape(*stacked.shape[:-1], 1)
    precision, pull = outer_sum(stacked), (np.swapaxes(stacked, -1, -2) @ whitened)[..., 0]
    inverse_root = whiten(precision[..., None, :, :], np.eye(means.shape[-1]))
    centre = times(inverse_root, whiten(precision, pull))
    gaps = (whitened - stacked @ centre[..., None]).reshape(means.shape)
    return np.einsum("...i,...i->...", gaps, gaps), centre


class _Shuffles:
    """Permutations, drawn by whichever thread first needs them."""

    def __init__(self, seeds: tuple[int, ...], draws: int, clusters: int) -> None:
        self._random, self._shape = generator(*seeds, 2), (draws, clusters)
        self._lock = threading.Lock()
        self._rows: Array | None = None

    def rows(self) -> Array:
        with self._lock:
            if self._rows is None:
                draws, clusters = self._shape
                rows = np.tile(np.arange(clusters), (draws, 1))
                self._random.permuted(rows, axis=1, out=rows)
                self._rows = rows.astype(np.min_scalar_type(clusters))
            return self._rows


_shared_shuffles = lru_cache(maxsize=8)(_Shuffles)  # models with as many clusters draw the same


class RobustTest:
    """Q, against random signs on β̂_g − μ and against shuffles of clusters among superblocks."""

    def __init__(self, estimates: Array, layout: Layout) -> None:
        self._layout = layout
        self.terms, centre = robust_terms(*layout.summaries(estimates), layout.sizes)
        self.statistic = self.terms.sum(axis=-1)
        # Q is unchanged by a linear map, and whitened estimates keep the draws' sums accurate.
        centred = estimates - centre[..., None, :]
        self._centred = whiten(outer_sum(centred)[..., None, :, :], centred)
        self._squares = np.concatenate([outer_sum(b) for b in layout.split(self._centred)], axis=-3)
        # Rows of 1, the estimate and padding: numpy copies rows of four numbers fastest.
        self._size = centred.shape[-1]
        self._padded = np.ones((*centred.shape[:-1], max(4, self._size + 1)))
        self._padded[..., 1 : self._size + 1] = self._centred

    def chunks(self, reps: int) -> list[slice]:
        entries = self._centred.shape[-2] * max(self._size, 3)
        return list(slices(reps, min(_CHUNK_ENTRIES // entries, 4096)))

    def _counts(self, sums: Array, squares: Array) -> Array:
        terms = robust_terms(*self._layout.from_sums(sums, squares), self._layout.sizes)[0]
        return count_extreme(self.statistic, terms.sum(axis=-1), "greater")

    def counts(self, seeds: tuple[int, ...], draws: int) -> Array:
        """The extreme draws under each scheme: 3 × 2 × …."""
        layout, clusters = self._layout, self._centred.shape[-2]
        signs = random_weights("rademacher", generator(*seeds, 1), draws, clusters)
        pairs = zip(layout.split(signs.T), layout.split(self._centred), strict=True)
        sums = np.concatenate([np.swapaxes(v, -1, -2).astype(float) @ x for v, x in pairs], axis=-3)
        by_sign = self._counts(np.swapaxes(sums, -2, -3), self._squares[..., None, :, :, :])
        moments, own = [], slice(1, self._size + 1)
        shuffles = _shared_shuffles(seeds, draws, clusters).rows()
        for rows in layout.split(shuffles[..., None]):
            drawn = self._padded.take(rows[..., 0], axis=-2, mode="clip")
            moments.append(np.swapaxes(drawn[..., own], -1, -2) @ drawn)
        joined = np.concatenate(moments, axis=-3)
        return np.stack([by_sign, self._counts(joined[..., 0], joined[..., own])], axis=1)

    @staticmethod
    def p_values(counts: Array, reps: int) -> Array:
        """By signs, and by shuffles. The test's p-value is the larger."""
        return p_value(counts, reps, enumerated=False)
