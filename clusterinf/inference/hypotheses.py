"""The Wald tests of a spec's hypotheses."""

from clusterinf.errors import NotComputable
from clusterinf.fits.fit import Fit
from clusterinf.inference.fieller import fieller, weak_denominator
from clusterinf.inference.fitted_model import Findings, FittedModel, StatedTest
from clusterinf.inference.wald import Wald, not_computable
from clusterinf.language.hypothesis import Hypothesis
from clusterinf.results import blank_test


def wald_tests(model: FittedModel[Fit], test: StatedTest) -> Findings:
    fit, walds = model.about(test.hypothesis.named)
    arguments = (test.spec.name, test.hypothesis, fit.terms, test.spec.alternative)
    return sum((wald_or_blank(wald, *arguments) for wald in walds), Findings())


def wald_or_blank(
    wald: Wald, name: str, hypothesis: Hypothesis, terms: list[str], alternative: str
) -> Findings:
    """A test that cannot be computed keeps its row, and says why."""
    blank = blank_test(name, "wald", wald.covariance.name, hypothesis.size)
    try:
        hypothesis = hypothesis.among(terms)
        if hypothesis.size == 1:
            blank["estimate"] = float(hypothesis.at(wald.estimate)[0][0])
        row = wald.test(name, hypothesis, alternative)
        found = Findings([row], tested=[(row, hypothesis)])
        if corrected := fieller(wald, hypothesis, alternative):
            row["corrected"] = corrected
            found.warnings.append(weak_denominator(hypothesis))
        if hypothesis.size > 1:
            found.joint[name, wald.covariance.name] = wald.restrictions(hypothesis)
        return found
    except NotComputable as reason:
        return Findings(
            [blank], [not_computable(f"The {wald.covariance.name} test '{name}'", reason)]
        )
