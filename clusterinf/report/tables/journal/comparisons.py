"""The table of tests across models, which follows the models' own."""

from collections.abc import Sequence

from clusterinf.language.term_names import TermFinder
from clusterinf.language.tokens import tokenize
from clusterinf.report.tables.corrections import (
    corrected_set,
    correction_notes,
    doubt_notes,
    left_in_doubt,
)
from clusterinf.report.tables.grid import Cell, Grid, Row, filled, numeric
from clusterinf.report.tables.hypotheses import named_statistic, pieces_of
from clusterinf.report.tables.model_view import ModelView
from clusterinf.report.tables.numbers import number, probability
from clusterinf.report.tables.wording import UNTESTABLE, against, covariance_title
from clusterinf.results import Correction, Json, Results, TestResult

_HEADER = ["Test across models", "Difference", "Std. error", "Statistic", "Value", "p-value"]


def _untestable(test: TestResult, written: Sequence[Json], views: Sequence[ModelView]) -> bool:
    own = [each for each in views if each.model["name"] in test["details"].get("models", ())]
    lacking = [(each, term) for each in own for term in each.untestable]
    if not lacking:
        return False
    models = [each.model["name"] for each in own]
    finder = TermFinder([f"{s.model['name']}[{t}]" for s in own for t in s.rows], models)
    for keys in written:
        equations = keys.get("hypothesis", [])
        if keys.get("name", ", ".join(equations) or test["name"]) != test["name"]:
            continue
        named = {token.text for text in equations for token in tokenize(text, finder.at)}
        for each, term in lacking:
            listed = [each.finder.named(text) for text in keys.get("terms", [term])]
            if f"{each.model['name']}[{term}]" in named or (not equations and term in listed):
                return True
    return False


def _correction(test: TestResult, views: Sequence[ModelView]) -> Correction | None:
    """Models with `vcov: cr2` have asked to see CR2."""
    own = [each for each in views if each.model["name"] in test["details"].get("models", ())]
    asked = all("cr2" in each.model["covariance"] for each in own if not each.second_stage)
    return test.get("corrected") if asked else views[0].style.correction(test)


def _under(title: str, region: str, p_value: str = "") -> Row:
    across = Cell(region, True, joins=True) if region else Cell()
    return [Cell(f"  {title}"), across, across, Cell(), Cell(), numeric(p_value)]


def comparisons_grid(results: Results, views: Sequence[ModelView], full: bool = False) -> Grid:
    """With `full`, each difference has its interval."""
    style, tests = views[0].style, results["comparisons"]
    levels = {each.model["name"]: each.percent for each in views}
    vcovs = list(dict.fromkeys(covariance_title(test["vcov"]) for test in tests))
    blocks, corrected, marks = [], [], False
    for test in tests:
        title = style.names.given(test["name"]) + against(test)
        title += f" ({covariance_title(test['vcov'])})" * (len(vcovs) > 1)
        symbol, value = named_statistic(test)
        marked = _untestable(test, results["spec"]["compare"], views)
        marks |= marked
        places = style.places(test["std_error"])
        row = [
            Cell(title),
            numeric(style.number(test["estimate"], places)),
            numeric(style.number(test["std_error"], places), "()"),
            Cell(symbol.replace(" ", "\xa0")),
            numeric(number(value, min(style.digits, 2)) or "n/a", marked=marked),
            numeric(probability(test["p_value"], style.digits)),
        ]
        blocks.append([row])
        level = levels[test["details"]["models"][0]]
        if full and (pieces := pieces_of(test)):
            blocks[-1].append(_under(f"{level} interval", style.set(pieces)))
        if found := _correction(test, views):
            region = "" if (ends := corrected_set(found)) is None else style.set(ends)
            name = "corrected" + f", with {level} set" * bool(region)
            blocks[-1].append(_under(name, region, probability(found["p_value"], style.digits)))
            corrected.append((title, found))
    notes = [f"From the joint covariance of the models{f' ({vcovs[0]})' * (len(vcovs) == 1)}."]
    if any(test["estimate"] is not None for test in tests):
        notes.append("A difference is the left side minus the right.")
        notes += ["It is of coefficients, not of ratios."] * any(each.ratio for each in views)
    titled = ((style.names.given(test["name"]), test) for test in tests)
    notes += correction_notes(corrected) + doubt_notes(left_in_doubt(titled, style))
    grid = filled(_HEADER, blocks, notes + [UNTESTABLE] * marks)
    grid.caption = style.caption
    return grid
