"""Sums and cross-products of a few variables over very many subsets of their values.

Picking out the values is most of the work, and costs the same for a complex number as for a real
one. So the variables travel in pairs, as x + iy.
"""

from collections.abc import Callable, Sequence

import numpy as np

from clusterinf.core import arrays
from clusterinf.core.arrays import Array, slices

# x′x is (z̄′z + z′z)/2, which loses as many digits as x′x is smaller than y′y.
_LEAST_SHARE = 1e-4
_FEWEST_DOTS = 501  # for a call with fewer, numpy keeps Python's lock and the other threads wait
_SHORTEST_STRETCH = 100  # of a dot product that is cut; shorter ones cost more than they gain


def subset_moments(values: Array, subsets: Sequence[Array]) -> tuple[Array, Array]:
    """For k × … × G values of like size: k × … sums, and k × k × … cross-products.

    Each of `subsets` is draws × groups × members. The results end in draws × all their groups.
    """
    return (len(values) > 1 and _in_pairs(values, subsets)) or _one_by_one(values, subsets)


def _one_by_one(values: Array, subsets: Sequence[Array]) -> tuple[Array, Array]:
    """With a few variables, a dot product for each pair is quicker than BLAS's matrix product."""
    sums, squares = [], []
    for members in subsets:
        drawn = values.take(members, axis=-1, mode="wrap")
        sums.append(np.vecdot(drawn, np.ones(drawn.shape[-1])))
        squares.append(own := np.empty((len(values), *drawn.shape[:-1])))
        for j, each in enumerate(drawn):
            own[j, : j + 1] = own[: j + 1, j] = np.vecdot(each, drawn[: j + 1])
    return np.concatenate(sums, axis=-1), np.concatenate(squares, axis=-1)


def _in_pairs(values: Array, subsets: Sequence[Array]) -> tuple[Array, Array] | None:
    """None if that would lose digits."""
    count, odd = len(values), len(values) % 2
    # The last of an odd number goes with a constant, whose cross-products are the sums.
    constant = np.sqrt(np.square(values[-1]).mean())
    paired = np.full(((count + 1) // 2, *values.shape[1:]), 1j * constant)
    paired.real, paired.imag[: count // 2] = values[::2], values[1::2]
    found = [_products(paired, each, constant if odd else None) for each in subsets]
    sums, *products = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    plain, conjugate = (each / 2 for each in products)
    squares = np.empty((2 * len(paired), 2 * len(paired), *plain.shape[2:]))
    squares[::2, ::2] = conjugate.real + plain.real
    squares[1::2, 1::2] = conjugate.real - plain.real
    squares[::2, 1::2] = plain.imag + conjugate.imag
    squares[1::2, ::2] = plain.imag - conjugate.imag
    upper = np.triu_indices(len(squares), 1)
    squares[upper] = squares[upper[::-1]]
    for j in range(len(paired)):
        smaller = np.minimum(squares[2 * j, 2 * j], squares[2 * j + 1, 2 * j + 1])
        if not (smaller > _LEAST_SHARE * conjugate[j, j].real).all():
            return None
    if odd:
        return squares[-1, :-1] / constant, squares[:-1, :-1]
    return np.stack([sums.real, sums.imag], axis=1).reshape(squares.shape[1:]), squares


def _products(paired: Array, members: Array, constant: float | None) -> tuple[Array, Array, Array]:
    """Σz_a unless the last pair has a `constant`; the lower triangles of Σz_a z_b and Σz̄_a z_b."""
    shape, size = (*paired.shape[:-1], *members.shape[:-1]), members.shape[-1]
    sums, ones = np.zeros(shape, complex), np.ones(size, complex)
    plain, conjugate = np.zeros((2, len(paired), *shape), complex)
    numbers = members.size * paired[::2, ..., 0].size  # two pairs a block still fit in the cache
    blocks = -(-numbers // arrays.DRAW_BLOCK_NUMBERS)
    for run in slices(len(members), -(-len(members) // blocks)):
        drawn = paired.take(members[run], axis=-1, mode="wrap")
        if constant is None:
            sums[..., run, :] = _in_stretches(np.vecdot, ones, drawn)
        for j, own in enumerate(drawn):
            plain[j, : j + 1, ..., run, :] = _in_stretches(_plain_dots, own, drawn[: j + 1])
            if count := j + (constant is None or j < len(drawn) - 1):
                conjugate[j, :count, ..., run, :] = _in_stretches(np.vecdot, own, drawn[:count])
    if constant is not None:  # |x + ic|² is the real part of (x + ic)², plus 2c²
        conjugate[-1, -1] = plain[-1, -1].real + 2 * size * constant**2
    return sums, plain, conjugate


def _plain_dots(first: Array, second: Array) -> Array:
    """`np.vecdot` with no conjugate."""
    return np.asarray((first[..., None, :] @ second[..., None])[..., 0, 0])


def _in_stretches(dots: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    """A few long dot products, taken as enough short ones for other threads to run meanwhile."""
    size = second.shape[-1]
    stretches = -(-_FEWEST_DOTS * size // second.size)
    if not 1 < stretches <= size // _SHORTEST_STRETCH:
        return dots(first, second)
    whole = size - size % stretches
    cut = (each[..., :whole].reshape(*each.shape[:-1], stretches, -1) for each in (first, second))
    return np.asarray(dots(*cut).sum(axis=-1) + dots(first[..., whole:], second[..., whole:]))
