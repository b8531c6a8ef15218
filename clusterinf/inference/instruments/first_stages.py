"""Tests about instruments: J and the first-stage F."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from clusterinf.covariance import COVARIANCES, covariance
from clusterinf.covariance.variance import Block, Covariance
from clusterinf.errors import NotComputable, counted
from clusterinf.estimators.linear.least_squares import reduced_form
from clusterinf.fits.capabilities import Linear, Overidentified
from clusterinf.fits.fit import Fit
from clusterinf.inference.diagnostics.measures import effective_clusters
from clusterinf.inference.fitted_model import BLOCK_TERMS, Findings, FittedModel
from clusterinf.inference.gauge import doubt
from clusterinf.inference.gauge.corrections import Corrector
from clusterinf.inference.gauge.law import TOO_OFTEN, Law, roughly
from clusterinf.inference.gauge.targets import Target
from clusterinf.inference.wald import Wald, not_computable
from clusterinf.language.hypothesis import Hypothesis, all_zero
from clusterinf.numerics.tails import wald_tail
from clusterinf.regression.least_squares import Regression
from clusterinf.regression.linear_model import LinearModel
from clusterinf.results import CoefficientResult, Correction, TestResult, blank_test
from clusterinf.spec.methods import in_place_of_clusters
from clusterinf.spec.types import ModelSpec
from clusterinf.warning import ResultWarning

WEAK_F = 10  # Staiger and Stock's (1997) rule of thumb


def j_test(model: FittedModel[Overidentified]) -> Findings:
    if (test := model.fit.overidentification) is None:
        return Findings()
    p_value = wald_tail(test.statistic, test.df, None)
    row = blank_test("J", "j", df=test.df) | {"statistic": test.statistic, "p_value": p_value}
    if test.reason:
        return Findings([row], [not_computable("The J test", test.reason)])
    return Findings([row], list(_many_moments(model, test.df)))


def _many_moments(model: FittedModel[Overidentified], spare: int) -> Iterator[ResultWarning]:
    """Without centring, J errs on the low side."""
    spec, sample = model.spec, model.sample
    if not (spec.cluster and spec.cluster_robust and spec.gmm.weight == "cluster"):
        return
    clusters = min(effective_clusters(1.0 * each) for each in (sample.sizes, *sample.further_sizes))
    size = Law(spare, float(clusters) - 1, 1.0).size(None)
    if spec.gmm.center and size > TOO_OFTEN:
        yield ResultWarning(
            "few_clusters_for_j_test",
            f"The J test has {counted(spare, 'spare moment')} and only "
            f"{model.fit.n_clusters:,} clusters, so at 5% it would reject valid moments "
            f"{roughly(size)} of the time. Read it with caution.",
        )


@dataclass(frozen=True, eq=False)
class ReducedForms:
    """Regressions on all the instruments, and the test that the excluded ones do not matter."""

    model: FittedModel[Linear]

    @property
    def linear(self) -> LinearModel:
        return self.model.fit.linear

    @property
    def vcov(self) -> str:
        if wald := self.model.design_wald:
            return wald.covariance.name
        spec = self.model.spec
        return "cr1" if spec.cluster else in_place_of_clusters(spec.covariances) or "hc1"

    def exclusion_covariance(self, fit: Fit, subject: str) -> Covariance:
        jacobian = np.eye(len(fit.terms))[len(self.linear.exogenous) :]
        return covariance(self.vcov, fit, block=Block(subject[0].lower() + subject[1:], jacobian))

    def exclusion(self, fit: Fit) -> Hypothesis:
        return all_zero(fit.terms[len(self.linear.exogenous) :], fit.terms)

    def excluded_are_zero(
        self, fit: Fit, subject: str, variance: Covariance | None = None
    ) -> Findings:
        """One Wald row, blank if it cannot be computed. `subject` starts a sentence about it."""
        hypothesis = self.exclusion(fit)
        variance = variance or self.exclusion_covariance(fit, subject)
        try:
            row = Wald(fit.estimate, variance, fit.reference_root).test("", hypothesis)
        except NotComputable as reason:
            warnings = [*variance.warnings, not_computable(subject, reason)]
            return Findings([blank_test("", "wald")], warnings)
        return Findings([row], variance.warnings)


def first_stages(model: FittedModel[Linear]) -> Findings:
    forms, linear = ReducedForms(model), model.fit.linear
    found, count = Findings(), len(linear.excluded)
    names = linear.sample.design.names(linear.endogenous)
    for column, name in zip(linear.endogenous, names, strict=True):
        stage, subject = reduced_form(linear, {column: 1}), f"The first-stage F for {name}"
        variance = forms.exclusion_covariance(stage, subject)
        plain = conditional = forms.excluded_are_zero(stage, subject, variance)
        found.first_stages[name] = _coefficients(stage, variance, model.spec)
        if len(names) > 1:
            conditional = forms.excluded_are_zero(
                _unexplained(linear, column), f"The conditional first-stage F for {name}"
            )
        (wald,), spare = plain.rows, count - len(names) + 1
        strength, given_others = _per(wald, count), _per(conditional.rows[0], spare)
        found.rows.append(
            blank_test(name, "first_stage", forms.vcov, count)
            | {"statistic": strength, "df_denom": wald["df_denom"], "p_value": wald["p_value"]}
            | {"details": {"conditional_f": given_others}}
        )
        if wald["p_value"] is not None and not model.spec.estimates_only:
            excluded = found.first_stages[name][-count:]
            _correct(stage, variance, model.spec.level, found.rows[-1], excluded)
        found.warnings.extend(plain.warnings + conditional.warnings * (not plain.warnings))
        found.warnings.extend(_weakness(name, strength, given_others, names))
    return found


def _correct(
    fit: Fit, variance: Covariance, level: float, joint: TestResult, rows: list[CoefficientResult]
) -> None:
    """The instruments' F, and if that is in doubt each one's row. They get no warning."""
    wald = Wald(fit.estimate, variance, fit.reference_root, level=level)
    corrector, terms = Corrector(fit), [row["term"] for row in rows]

    def corrected(names: list[str]) -> Correction | None:
        hypothesis = all_zero(names, fit.terms)
        jacobian = hypothesis.at(fit.estimate)[1]
        if not (doubted := doubt(fit, wald, jacobian)):
            return None
        own = {variance.name: wald.test("", hypothesis)}
        return corrector.of(Target("", (), hypothesis, jacobian, own, False), doubted.reading, wald)

    if found := corrected(terms):
        joint["corrected"] = found | {"conf_low": None, "conf_high": None}
        for row in rows[:BLOCK_TERMS]:
            if row["p_value"] is not None and (found := corrected([row["term"]])):
                row["corrected"] = found


def _coefficients(fit: Fit, variance: Covariance, model: ModelSpec) -> list[CoefficientResult]:
    if variance.unrepaired is not None:  # each coefficient is its own block
        variance = replace(variance, root=np.diag(np.sqrt(variance.unrepaired.clip(0))))
    wald = Wald(fit.estimate, variance, fit.reference_root, model.distribution, model.level)
    return wald.coefficients(fit.terms, "")[0]


def _per(row: TestResult, restrictions: int) -> float:
    """F from W. Under a design it is the adjusted F, whose `df_denom` is d − q + 1."""
    if row["statistic"] is None:
        return math.nan
    df, count = row["df_denom"], row["df"] or 1
    adjusted = df and COVARIANCES[row["vcov"] or ""].design
    return row["statistic"] / restrictions * (df / (df + count - 1) if df and adjusted else 1)


def _unexplained(linear: LinearModel, column: int) -> Fit:
    """The first stage of a term's 2SLS residual on the others (Sanderson and Windmeijer, 2016)."""
    others, coordinates = [c for c in linear.endogenous if c != column], linear.products.coordinates
    regression = Regression(
        linear.products,
        coordinates[:, column],
        coordinates[:, linear.exogenous + others],
        coordinates[:, linear.excluded],
        len(others),
    )
    slopes = regression.estimate[len(linear.exogenous) :]
    return reduced_form(linear, {column: 1} | dict(zip(others, -slopes, strict=True)))


def _weakness(name: str, plain: float, conditional: float, names: list[str]) -> list[ResultWarning]:
    if plain < WEAK_F:
        finding = f"The first-stage F for {name} is {plain:.3g}, below {WEAK_F}"
    elif conditional < WEAK_F:
        finding = (
            f"The instruments can hardly tell {name} from the other endogenous terms: its "
            f"Sanderson-Windmeijer F is {conditional:.3g}, below {WEAK_F}"
        )
    else:
        return []
    return [weak(finding, names)]


def weak(finding: str, names: list[str]) -> ResultWarning:
    return ResultWarning(
        "weak_instruments",
        f"{finding}, so its estimate may be biased and its tests too bold. With model: iv, test "
        f"'{' = '.join(names)} = 0' and read the Anderson-Rubin row, which allows for weak "
        "instruments.",
    )
