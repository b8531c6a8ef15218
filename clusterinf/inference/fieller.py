"""Fieller's (1954) test and set for a ratio N/D of linear functions: it tests N − cD = 0."""

import numpy as np

from clusterinf.errors import NotComputable
from clusterinf.inference.inversion import invert
from clusterinf.inference.wald import Wald
from clusterinf.language.hypothesis import Hypothesis, Linearised
from clusterinf.language.tree import Call, Node, is_linear, names_in, render
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.tails import significance
from clusterinf.results import Correction, TestResult, blank_test
from clusterinf.warning import ResultWarning

# A ratio is an IV estimate with one instrument, and its denominator is the first stage. Below this
# F, the delta method's 5% test can reject over 10% of the time (Stock and Yogo, 2005).
_WEAK_F = 16.38


def _denominator(node: Node) -> Node | None:
    """D, if the expression is a linear function over the linear function D."""
    if not isinstance(node, Call):
        return None
    varying = [argument for argument in node.arguments if names_in(argument)]
    if node.function == "/" and names_in(node.arguments[1]):
        return node.arguments[1] if all(map(is_linear, node.arguments)) else None
    if node.function == "+" or (node.function in ("*", "/", "negate") and len(varying) == 1):
        found = set(map(_denominator, varying))
        return found.pop() if len(found) == 1 else None
    return None


def fieller(wald: Wald, hypothesis: Hypothesis, alternative: str) -> Correction | None:
    """For a ratio whose denominator is weak. The set is two-sided, as Wald's interval is."""
    if hypothesis.size > 1 or (node := _denominator(hypothesis.restrictions[0])) is None:
        return None
    (below,), below_slope = Hypothesis((node,), hypothesis.terms).at(wald.estimate)
    if below**2 >= _WEAK_F * wald.errors(below_slope)[0] ** 2:
        return None
    (ratio,), slope = hypothesis.at(wald.estimate)

    def test(value: float, side: str = "two_sided") -> TestResult:
        """Of (h − c)D = 0, which is linear. D is taken positive, so that sides stay as they are."""
        gap = ratio - value
        gradient = abs(below) * slope[0] + np.sign(below) * gap * below_slope[0]
        linear = Linearised(hypothesis.restrictions, hypothesis.terms, gap * abs(below), gradient)
        try:
            return wald.test("", linear, side)
        except NotComputable:
            return blank_test("", "wald")

    def p_values(values: Array) -> Array:
        return np.array([test(value)["p_value"] for value in values], dtype=float)

    first, second = (wald.covariance.root @ each[0] for each in (slope, below_slope))
    # t is greatest here, so any gap in the set lies round it.
    peak = [ratio + below * (first @ first) / (first @ second)] if first @ second else []
    found = invert(p_values, ratio, wald.errors(slope)[0], significance(wald.level), peak)
    row = test(0.0, alternative)
    return found.corrects("fieller", row["p_value"], row["df_denom"])


def weak_denominator(hypothesis: Hypothesis) -> ResultWarning:
    """The same for every ratio to it."""
    node = _denominator(hypothesis.restrictions[0])
    assert node
    return ResultWarning(
        "weak_denominator",
        f"The denominator {render(node)} is within about four standard errors of zero, so a "
        "ratio to it has an unreliable test and interval. Read the corrected result, by Fieller's "
        "method, where there is one. Its set may be unbounded.",
    )
