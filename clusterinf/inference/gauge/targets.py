"""The tests that a model reports, as the gauge sees them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from clusterinf.fits.fit import Fit
from clusterinf.inference.fitted_model import Findings, FittedModel
from clusterinf.language.hypothesis import Hypothesis, all_zero
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import norms
from clusterinf.results import CoefficientResult, grouped

_NOUNS = {"wald": "test"}


class Target(NamedTuple):
    name: str
    terms: tuple[str, ...]
    hypothesis: Hypothesis
    jacobian: Array
    rows: dict[str, Any]  # those that have a p-value, by vcov
    resampled: bool  # a bootstrap or a permutation test stands beside it
    in_family: bool = False  # then the first vcov counts, whatever stands beside it
    watched: bool = True  # or else it may get a correction, but no warning


def stated_targets(model: FittedModel[Fit], fit: Fit, found: Findings) -> Iterator[Target]:
    """Whatever went through the Wald test: tests, estimates and margins."""
    drawn = {test.spec.name for test in model.tests if test.spec.bootstrap or test.spec.permutation}
    for (kind, name), same in grouped(found.tested, lambda t: (t[0]["kind"], t[0]["name"])).items():
        if not set(same[0][1].named) <= set(fit.terms):
            continue
        hypothesis = same[0][1].among(fit.terms)
        jacobian = hypothesis.at(fit.estimate)[1]
        # A margin names no term, and goes by the one that it leans on most.
        terms = hypothesis.named or [fit.terms[np.argmax(norms(fit.reference_root * jacobian[0]))]]
        yield Target(
            f"the {_NOUNS.get(kind, kind)} '{name}'",
            tuple(terms),
            hypothesis,
            jacobian,
            _with_p_values([row for row, _ in same]),
            kind == "wald" and name in drawn,
        )


def term_targets(
    model: FittedModel[Fit], fit: Fit, terms: Sequence[str], table: list[CoefficientResult]
) -> Iterator[Target]:
    chosen, place = set(terms), {term: j for j, term in enumerate(fit.terms)}
    rows = grouped((row for row in table if row["term"] in chosen), lambda row: row["term"])
    for term in terms:
        yield Target(
            term,
            (term,),
            all_zero([term], fit.terms),
            np.eye(1, len(place), place[term]),
            _with_p_values(rows.get(term, [])),
            term in model.bootstrapped,
            term in model.spec.family_terms,
            model.watched[place[term]],
        )


def reported_df(row: Any) -> float | None:
    df: float | None = row.get("df_denom", row["df"])
    return df


def _with_p_values(rows: Sequence[Any]) -> dict[str, Any]:
    return {row["vcov"]: row for row in rows if np.isfinite(np.array(row["p_value"], float))}
