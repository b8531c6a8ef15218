"""A model's last step: gauge each test that it reports, correct those in doubt, and say so."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clusterinf.covariance import COVARIANCES
from clusterinf.errors import listing
from clusterinf.fits.capabilities import Contrasting, Overidentified
from clusterinf.fits.domains import ByDomain
from clusterinf.fits.fit import Fit
from clusterinf.inference.fitted_model import BLOCK_TERMS, Findings, FittedModel
from clusterinf.inference.gauge import Doubt, Gauge
from clusterinf.inference.gauge.corrections import Corrector
from clusterinf.inference.gauge.law import BORDERLINE, TOO_OFTEN, roughly
from clusterinf.inference.gauge.targets import Target, reported_df, stated_targets, term_targets
from clusterinf.inference.gauge.units import AMPLE
from clusterinf.inference.wald import Wald
from clusterinf.results import CoefficientResult, TestResult, grouped
from clusterinf.warning import ABOUT_UNITS, Code, ResultWarning

_REASONS = {
    "joint": "The {units} are too few, or too uneven, for so many restrictions.",
    "uneven": "The {units} that carry the estimate are too few, or too uneven.",
    "skew": "The {units}' values are so skewed that a sample often lacks the long tail.",
    "bias": "The instruments are many for their strength, and bias the estimate.",
    "serial": "The scores are correlated over more periods than the lags allow for.",
    "moments": "GMM weights its moments by what few {units} say of them.",
}
# By what a covariance sums over: the name of its units, and the code of their being uneven.
_UNITS: dict[str, tuple[str, Code]] = {
    "clusters": ("clusters", "few_clusters_for_test"),
    "design": ("sampling units", "domain_in_few_units"),
    "periods": ("periods", "few_periods"),
    "rows": ("rows", "few_effective_clusters"),
    "places": ("places", "few_effective_clusters"),
}


class Verdict(NamedTuple):
    name: str
    terms: tuple[str, ...]
    doubt: Doubt
    corrected: bool


class Said(NamedTuple):
    """What the warnings so far have said about the units."""

    whole: bool  # that they are too few for the whole model
    terms: set[str]
    lone: set[str]  # the terms that rest on one cluster, and so cannot be corrected

    @classmethod
    def by(cls, warnings: Sequence[ResultWarning]) -> "Said":
        own = [each for each in warnings if each.code in ABOUT_UNITS]
        terms = {term for each in own for term in each.terms}
        lone = {term for each in own if each.code == "one_treated_cluster" for term in each.terms}
        return cls(any(not each.terms for each in own), terms, lone)


def judge(model: FittedModel[Fit], table: list[CoefficientResult], found: Findings) -> None:
    """Adds to the rows and to the warnings. Covariances that sum scores alike go together."""
    spec = model.spec
    if spec.estimates_only or not model.fit.terms:
        return
    kinds = {name: kind for name, kind in spec.covariances.items() if kind.robust}
    alike = grouped(kinds, lambda name: (kinds[name].sums_over, kinds[name].clustered))
    for way, names in alike.items():
        # Beside clusters or a design, errors for independent rows are only a yardstick. So is hac
        # beside a clustered covariance, unless a family of tests rests on it.
        in_family = spec.family_terms and spec.vcov[0] in names
        by_row = way[0] == "rows" and (spec.cluster or spec.survey)
        if not (by_row or (way == ("periods", True) and spec.cluster_robust and not in_family)):
            _judge_under(names, model, table, found)
    said = Said.by(found.warnings)
    if said.whole:  # that includes tests of its reduced forms
        found.warnings[:] = [
            w for w in found.warnings if w.code != "few_clusters_for_joint_test" or w.terms
        ]
    model.doubted.update(model.fit.terms if said.whole else said.terms)


def _judge_under(
    names: list[str], model: FittedModel[Fit], table: list[CoefficientResult], found: Findings
) -> None:
    def walds_of(terms: Sequence[str]) -> tuple[Fit, list[Wald]]:
        fit, walds = model.about(terms)
        return fit, [wald for wald in walds if wald.covariance.name in names]

    covariance = walds_of(model.fit.terms[:1])[1][0].covariance
    gauge = Gauge(
        model.fit, covariance, np.array([*found.effective.values()]) if found.effective else None
    )
    said = Said.by(found.warnings)
    terms = _suspects(model, gauge, said.terms)
    named = [term for _, hypothesis in found.tested[:BLOCK_TERMS] for term in hypothesis.named]
    if not (terms or found.tested):
        return
    fit, walds = walds_of([*named, *terms])
    if fit is not model.fit:
        gauge = Gauge(fit, walds[0].covariance)
    targets = [*stated_targets(model, fit, found), *term_targets(model, fit, terms, table)]
    targets = [target for target in targets if target.rows.keys() & names]
    verdicts = list(_verdicts(model, gauge, walds, targets, said))
    for new in _warnings(verdicts, names[0], isinstance(fit, ByDomain)):
        _add(new, found.warnings)


def _add(new: ResultWarning, warnings: list[ResultWarning]) -> None:
    """It takes in a warning of the same cause about other terms."""
    same = (each for each in warnings if each.code == new.code and each.terms)
    if new.code in ABOUT_UNITS and (old := next(same, None)):
        warnings.remove(old)
        terms = tuple(dict.fromkeys(old.terms + new.terms))
        new = ResultWarning(new.code, f"{old.message} {new.message}", terms)
    warnings.append(new)


def _suspects(model: FittedModel[Fit], gauge: Gauge, covered: set[str]) -> list[str]:
    """The coefficients that need a closer look, from the fewest effective units up."""
    fit, spec = model.fit, model.spec
    shown = np.isin(fit.terms, model.shown)
    # No count of units rules out what lags, replicates, instruments or blocks may do.
    spare = isinstance(fit, Overidentified) and fit.overidentification
    hidden = gauge.covariance.lagged or spec.replicate_weights or spare or gauge.has_blocks
    order = np.argsort(gauge.fewest, kind="stable")
    order = order[(shown & ((gauge.fewest < AMPLE) | bool(hidden)))[order]]
    terms, in_family = [fit.terms[j] for j in order.tolist()], set(spec.family_terms)
    terms.sort(key=lambda term: (term not in in_family, term in covered))
    return terms[:BLOCK_TERMS]


def _verdicts(
    model: FittedModel[Fit], gauge: Gauge, walds: list[Wald], targets: list[Target], said: Said
) -> Iterator[Verdict]:
    """Corrects the rows in doubt, and yields those that no warning has spoken of."""
    assert isinstance(gauge.fit, Fit)
    corrector, asked = Corrector(gauge.fit), model.spec.resolved.get("share_interval", "logit")
    plain = not any(wald.covariance.leverage_power for wald in walds)
    # A bootstrap by cluster allows for nothing that links the clusters, and did's is no remedy.
    drawn = (gauge.kind.clustered or gauge.kind.design) and not isinstance(model.fit, Contrasting)
    for target in targets:
        if target.resampled and drawn and not target.in_family:
            continue
        own = [
            (w, target.rows[w.covariance.name]) for w in walds if w.covariance.name in target.rows
        ]
        own, reading = own[:1] if target.in_family else own, gauge.read(target.jacobian)
        size = min(reading.size(w.covariance, reported_df(row)) for w, row in own)  # any will do
        named = reading.restrictions == 1 and set(target.terms) <= said.terms
        if size <= BORDERLINE and not (plain and (said.whole or named)):
            continue
        lone = len(target.terms) == 1 and target.terms[0] in said.lone
        for wald, row in own:
            if not lone and (sounder := corrector.of(target, reading, wald)):
                row["corrected"] = sounder
            elif size > TOO_OFTEN and "corrected" not in row:
                row["no_correction"] = True
        method = own[0][1].get("corrected", {}).get("method")
        # A doubt of the whole model must not hide too few lags, or a term on one or two units.
        implied = said.whole and reading.df >= 1 and (method or reading.cause != "serial")
        in_table = reading.cause == "skew" and method == asked
        if size > TOO_OFTEN and target.watched and not (named or implied or in_table):
            yield Verdict(target.name, target.terms, Doubt(size, reading), bool(method))


def row_warnings(name: str, row: TestResult, doubt: Doubt | None) -> list[ResultWarning]:
    """For a test that is gauged on a fit of its own, as one across models is."""
    if not doubt or doubt.size <= TOO_OFTEN:
        return []
    if "corrected" not in row:
        row["no_correction"] = True
    return list(_warnings([Verdict(name, (), doubt, "corrected" in row)], str(row["vcov"])))


def _warnings(
    verdicts: Sequence[Verdict], vcov: str, descriptive: bool = False
) -> Iterator[ResultWarning]:
    """One for each cause. The spec's own tests come first in it."""
    units, uneven = _UNITS[COVARIANCES[vcov].sums_over]
    codes: dict[str, Code] = {
        "uneven": "domain_in_few_units" if descriptive else uneven,
        "joint": "few_clusters_for_joint_test",
        "moments": "few_clusters_for_moments",
        "skew": "skewed_statistic" if descriptive else "few_clusters_for_test",
        "bias": "few_clusters_for_test",
        "serial": "too_few_lags",
    }
    for cause, same in grouped(verdicts, lambda each: each.doubt.reading.cause).items():
        # One sample tells too little of a long tail to put a figure on it.
        names = [v.name + f" ({roughly(v.doubt.size)})" * (cause != "skew") for v in same]
        yield ResultWarning(
            codes[cause],
            f"{_REASONS[cause].format(units=units)} So a 5% test would reject a true null too "
            f"often, for {listing(names, 4)}. {_advice(cause, same)}",
            tuple(dict.fromkeys(term for each in same for term in each.terms)),
        )


def _advice(cause: str, verdicts: Sequence[Verdict]) -> str:
    if cause == "bias":
        return "Under model: iv, write a test of it and read the Anderson-Rubin row."
    if all(each.corrected for each in verdicts):
        return "Read the corrected result beside it."
    if any(each.corrected for each in verdicts):
        return "Read the corrected result where there is one, and the rest with caution."
    return "There is no correction here, so read it with caution."
