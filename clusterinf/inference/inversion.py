"""Confidence sets by inverting a test whose p-value may be a step function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from clusterinf.core.arrays import Array
from clusterinf.notices import Notice

# Distances from the estimate, in standard errors. Accepted at the last, a set is unbounded.
_REACH = np.array([*np.arange(0.5, 6.1, 0.5), 7, 8, 10, 12, 16, 24, 40, 100, 1e3, 1e4, 1e6])
_SECTIONS, _ROUNDS = 4, 11


class ConfidenceSet(NamedTuple):
    pieces: list[tuple[float, float]]

    @property
    def ends(self) -> tuple[float, float]:
        return (self.pieces[0][0], self.pieces[-1][1]) if self.pieces else (np.nan, np.nan)

    @property
    def shape(self) -> str:
        if len(self.pieces) != 1:
            return "gapped" if self.pieces else "empty"
        return "bounded" if np.isfinite(self.ends).all() else "unbounded"

    def notices(self, subject: str, alternative: str) -> list[Notice]:
        found = []
        if not self.pieces:
            message = f"The confidence set for {subject} is empty: the test rejects every value."
            found.append(Notice("interval_is_empty", message))
        if len(self.pieces) > 1:
            pieces = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.pieces)
            message = f"The confidence set for {subject} is {pieces}. Its outer ends are reported."
            found.append(Notice("interval_has_gaps", message))
        if np.isinf(self.ends).sum() > (alternative != "two_sided"):
            message = (
                f"The confidence set for {subject} is unbounded: at this level the test cannot "
                "reject values however far away. An unbounded end is left empty."
            )
            found.append(Notice("interval_unbounded", message))
        return found


def invert(
    p_values: Callable[[Array], Array], estimate: float, error: float, alpha: float
) -> ConfidenceSet:
    """The values c with p > alpha. Points where p is NaN, as h cannot equal c, are passed over."""
    points = estimate + error * np.concatenate([-_REACH[::-1], [0], _REACH])
    p = p_values(points)
    for _ in range(4):  # a narrow set may lie between the points
        if not np.any(p <= alpha) or np.any(p > alpha):
            break
        best = int(np.nanargmax(p))
        closer = np.linspace(points[max(best - 1, 0)], points[min(best + 1, len(p) - 1)], 10)[1:-1]
        points, p = np.append(points, closer), np.append(p, p_values(closer))
        points, p = np.sort(points), p[np.argsort(points)]
    points, accepted = points[~np.isnan(p)], p[~np.isnan(p)] > alpha
    if not accepted.any():
        return ConfidenceSet([])
    changes = np.flatnonzero(accepted[1:] != accepted[:-1])
    inside = np.where(accepted[changes], points[changes], points[changes + 1])
    outside = np.where(accepted[changes], points[changes + 1], points[changes])
    for _ in range(_ROUNDS if len(changes) else 0):
        grid = np.linspace(inside, outside, _SECTIONS + 1, axis=1)
        holds = p_values(grid[:, 1:-1].ravel()).reshape(len(grid), -1) > alpha
        last, each = np.cumprod(holds, axis=1).sum(axis=1), np.arange(len(grid))
        inside, outside = grid[each, last], grid[each, last + 1]
    ends = [-np.inf] * int(accepted[0]) + inside.tolist() + [np.inf] * int(accepted[-1])
    return ConfidenceSet(list(zip(ends[::2], ends[1::2], strict=True)))
