"""The one optimiser: Newton steps with step halving, free or under h(β) = 0."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from clusterinf.core.arrays import Array
from clusterinf.core.linalg import unit_diagonal
from clusterinf.errors import EstimationError, NotComputable, listing

MOST_STEPS = 300
_TOLERANCE = 1e-9  # on a step, in the objective's own units
_STALLED = 1e-5  # a step this small that no longer shrinks is rounding
_FLAT = 1e-12  # an eigenvalue of the information's correlation form


class Local(NamedTuple):
    """An objective near one point."""

    value: float
    gradient: Array
    information: Array  # minus the Hessian, or its Gauss-Newton form
    units: Array  # a change in each parameter that would matter

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self[:3])


Evaluate = Callable[[Array], Local]
Constraint = Callable[[Array], tuple[Array, Array]]


class Objective(Protocol):
    """What an estimate maximises, in coordinates γ with β = `to_terms` γ."""

    @property
    def optimum(self) -> Array: ...
    @property
    def to_terms(self) -> Array: ...
    def at(self, point: Array) -> Local: ...
    def cluster_scores(self, point: Array) -> Array: ...


class NotConverged(Exception):
    def __init__(self, step: Array, local: Local) -> None:
        self.step, self.local = step, local


def ascent_inverse(information: Array) -> Array:
    """H⁻¹, changed where H is singular or indefinite so that the step still goes uphill."""
    correlation, scale = unit_diagonal(information)
    values, vectors = np.linalg.eigh(correlation)
    sizes = np.where(np.abs(values) > _FLAT / 100, np.abs(values), np.inf)
    return np.asarray((vectors / sizes) @ vectors.T / np.outer(scale, scale))


def maximise(
    evaluate: Evaluate,
    start: Array,
    constraint: Constraint | None = None,
    watch: Callable[[int, Array], None] | None = None,
) -> Array:
    """The maximiser. `watch` sees each step, and may raise if it shows divergence."""
    point, local, previous = start, evaluate(start), np.inf
    step = np.zeros_like(start)
    for iteration in range(MOST_STEPS):
        if not local.finite:
            break
        step, multipliers = _step(local, point, constraint)
        size = np.max(np.abs(step) / (local.units + 1e-5 * np.abs(point) + 1e-300), initial=0)
        if size <= _TOLERANCE or (iteration >= 40 and previous <= size <= _STALLED):
            return np.asarray(point + step)
        if watch:
            watch(iteration, step)
        moved = _halve(evaluate, constraint, 2 * np.abs(multipliers), point, local, step, size)
        if moved is None:
            break
        (point, local), previous = moved, size
    raise NotConverged(step, local)


def _step(local: Local, point: Array, constraint: Constraint | None) -> tuple[Array, Array]:
    inverse = ascent_inverse(local.information)
    step = inverse @ local.gradient
    if constraint is None:
        return step, np.zeros(0)
    h, jacobian = constraint(point)
    try:
        multipliers = np.linalg.solve(jacobian @ inverse @ jacobian.T, h + jacobian @ step)
    except np.linalg.LinAlgError:
        raise NotConverged(step, local) from None
    return step - inverse @ jacobian.T @ multipliers, multipliers


def _halve(
    evaluate: Evaluate,
    constraint: Constraint | None,
    penalties: Array,
    point: Array,
    local: Local,
    step: Array,
    size: float,
) -> tuple[Array, Local] | None:
    """The first of the halved steps that does not lower the value, less a penalty on h."""

    def merit(at: Array, value: float) -> float:
        return value - (float(penalties @ np.abs(constraint(at)[0])) if constraint else 0)

    # A tiny step changes the value by less than its rounding, so it is taken on trust.
    floor = -np.inf if size < _STALLED else merit(point, local.value) - 1e-13 * abs(local.value)
    for halvings in range(60 if np.isfinite(step).all() else 0):
        trial = point + step / 2**halvings
        there = evaluate(trial)
        if there.finite and merit(trial, there.value) >= floor:
            return trial, there
    return None


def restricted_optimum(objective: Objective, hypothesis: Constraint) -> Array:
    """The maximiser under h(β) = 0, in the objective's coordinates."""

    def constraint(point: Array) -> tuple[Array, Array]:
        h, jacobian = hypothesis(objective.to_terms @ point)
        return h, jacobian @ objective.to_terms

    try:
        return maximise(objective.at, objective.optimum, constraint)
    except NotConverged:
        raise NotComputable(
            "the estimate under the null did not converge. Check that the hypothesis can hold, "
            "or write it without a division"
        ) from None


def require_identified(information: Array, names: Sequence[str], flat: float = _FLAT) -> None:
    """Name the parameters along which the objective is flat, or curves upwards."""
    values, vectors = np.linalg.eigh(unit_diagonal(information)[0])
    for faulty, verdict in (
        (np.abs(values) <= flat, "not identified: the objective is flat in that direction. "
         "Fix or remove a parameter, centre a regressor that is far from zero"),
        (values < 0, "at a saddle point, not a maximum. Check the expression's sign"),
    ):  # fmt: skip
        if faulty.any():
            involved = np.abs(vectors[:, faulty]).max(axis=1) > 0.01
            blamed = [name for name, hit in zip(names, involved, strict=True) if hit]
            raise EstimationError(f"{listing(blamed)}: {verdict}, or try other starting values.")


def maximise_named(evaluate: Evaluate, start: Array, names: Sequence[str]) -> Array:
    """`maximise`, with failures put in terms of the user's parameters."""
    try:
        return maximise(evaluate, start)
    except NotConverged as failure:
        local = failure.local
        if not local.finite:
            raise EstimationError(
                f"the expression or its derivative is undefined or infinite at the starting values "
                f"of {listing(names)}. Change them in 'parameters', or filter the rows at fault."
            ) from None
        values = np.abs(np.linalg.eigvalsh(unit_diagonal(local.information)[0]))
        if values.min() <= 1e-9:
            require_identified(local.information, names, 1e-9)
        moving = np.nan_to_num(np.abs(failure.step) / (local.units + 1e-300))
        blamed = [name for name, m in zip(names, moving, strict=True) if m >= moving.max() / 4]
        raise EstimationError(
            f"the estimate did not converge: {listing(blamed)} kept moving. It may have no finite "
            "optimum; otherwise try other starting values in 'parameters'."
        ) from None
