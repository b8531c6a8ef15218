"""One model, from its sample to its entry in the results."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple, cast

from clusterinf.checks import input_warnings
from clusterinf.fits.fit import Fit, estimate
from clusterinf.inference.coefficients import coefficients
from clusterinf.inference.estimability import Estimability
from clusterinf.inference.fitted_model import Context, Findings, FittedModel, StatedTest
from clusterinf.inference.gauge.verdicts import judge
from clusterinf.inference.placement import with_own_tests
from clusterinf.inference.stated_tests import ambiguities, check_tests
from clusterinf.language.hypothesis import all_zero
from clusterinf.results import CoefficientResult, Diagnostics, ModelResult, blank_fit
from clusterinf.runner.methods import METHODS
from clusterinf.sample.sample import Sample
from clusterinf.sample.term_parts import design_terms
from clusterinf.spec.document import Problems
from clusterinf.spec.expansion import record_origin
from clusterinf.spec.methods import implementation
from clusterinf.spec.registry import TestKind
from clusterinf.spec.types import ModelSpec, TestSpec


class Analysed(NamedTuple):
    model: FittedModel[Fit]
    entry: ModelResult
    found: Findings


def analyse_model(spec: ModelSpec, sample: Sample, context: Context) -> Analysed:
    fit, problems = estimate(sample), Problems()
    sample, spec = fit.sample, with_own_tests(spec, fit.listed)
    hypotheses, bootstrapped = check_tests(spec, fit.listed, problems, fit.terms)
    problems.raise_if_any()
    estimability = Estimability(fit)
    tests = [
        StatedTest(test, estimability.on_kept_terms(hypothesis))
        for test, hypothesis in zip(spec.tests, hypotheses, strict=True)
    ]
    tests += [
        StatedTest(TestSpec(name, [], "two_sided", None, ""), all_zero(terms, fit.terms))
        for name, terms in fit.own_tests.items()
    ]
    model = FittedModel(fit, tests, bootstrapped, context, estimability)
    kinds = [kind for kind in METHODS.tests if kind.applies(model.spec)]
    early = {kind.code: implementation(kind.code)(model) for kind in kinds if kind.early}
    table = coefficients(model)
    found = Findings(
        [],
        [*spec.warnings, *input_warnings("sampled", sample), *fit.warnings],
        {"fit": blank_fit(), **fit.diagnostics},
    )
    found.warnings.extend(ambiguities(spec, fit.listed))
    written = {test.name: each for test, each in zip(spec.tests, hypotheses, strict=True)}
    found.warnings.extend(estimability.caveats(written | model.written_estimates))
    found = sum(_run_tests(model, kinds, early), found + table.found)
    judge(model, table.rows, found)
    reduced = {v.factor for column in sample.design.columns for v in column.levels if not v.full}
    if bases := {f.name: base or "" for f, base in sample.design.bases.items() if f in reduced}:
        found.diagnostics["bases"] = bases
    counts = [len(sizes) for sizes in (sample.sizes, *sample.further_sizes)]
    if len(counts) > 1:
        found.diagnostics["two_way_clusters"] = dict(zip(spec.cluster, counts, strict=True))
    entry: ModelResult = {
        "name": spec.name,
        "model": spec.estimator,
        "formula": spec.resolved.get("formula"),
        "outcome": spec.formula.outcome.name if spec.formula else None,
        "cluster": list(spec.cluster),
        "n_obs": fit.n_obs,
        "n_clusters": min(counts) if sample.clustered else None,
        "dropped": sample.dropped,
        "dropped_clusters": sample.dropped_clusters,
        "coefficients": [
            cast(CoefficientResult, {**row, **found.by_term.get(row["term"], {})})
            for row in table.rows
        ],
        "covariance": {name: matrix.tolist() for name, matrix in table.matrices.items()},
        "tests": found.rows,
        "diagnostics": _in_declared_order(found.diagnostics),
        "warnings": [warning.result() for warning in dict.fromkeys(found.warnings)],
    }
    if sample.missing_by_column:
        entry["missing_by_column"] = sample.missing_by_column
    if found.first_stages:
        entry["first_stages"] = found.first_stages
    record_origin(spec, entry)
    entry["terms"] = found.terms | design_terms(sample.design) | fit.term_parts
    return Analysed(model, entry, found)


def _run_tests(
    model: FittedModel[Fit], kinds: list[TestKind], early: dict[str, Findings]
) -> Iterator[Findings]:
    for each_hypothesis, neighbours in groupby(kinds, lambda kind: kind.each_hypothesis):
        codes = [kind.code for kind in neighbours]
        for stated in [(test,) for test in model.tests] if each_hypothesis else [()]:
            yield from (early.get(code) or implementation(code)(model, *stated) for code in codes)


def _in_declared_order(diagnostics: Diagnostics) -> Diagnostics:
    declared = {name: None for name in Diagnostics.__annotations__ if name in diagnostics}
    return cast(Diagnostics, {**declared, **diagnostics})
