"""The sentences under the table. They state facts, and give no advice."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from clusterinf.errors import listing
from clusterinf.report.tables.corrections import doubt_notes, left_in_doubt, methods_used
from clusterinf.report.tables.families import family_notes
from clusterinf.report.tables.grid import Row
from clusterinf.report.tables.journal.controls import hidden_controls
from clusterinf.report.tables.journal.facts import chosen_facts, unstated
from clusterinf.report.tables.journal.panel import Panel
from clusterinf.report.tables.journal.tests import conditional_f
from clusterinf.report.tables.model_view import ModelView
from clusterinf.report.tables.wording import (
    UNTESTABLE,
    against,
    bootstrap_note,
    covariance_note,
    covariance_title,
    notes_on_kinds,
    permutation_note,
)


def notes(panel: Panel, rows: Sequence[Row]) -> Iterator[str]:
    names, views = panel.style.names, panel.views
    errors = by_column(panel, lambda s: covariance_note(s.model, s.keys, names))
    if ratios := by_column(panel, lambda s: f"{s.percent} intervals" if s.ratio else ""):
        yield (
            f"Ratios are exponentiated coefficients, with {ratios}. Their p-values and all tests "
            "are of the coefficients."
        )
    bracketed = any(cell.numeric and cell.text.startswith("(") for row in rows for cell in row)
    yield f"Standard errors{' in parentheses' * bracketed}: {errors}."
    if methods := by_column(panel, corrections):
        yield f"Corrected {methods}."
    yield from doubt_notes(by_column(panel, lambda s: left_in_doubt(_titled_rows(s), s.style)))
    if drawn := by_column(panel, lambda s: bootstrap_note(s.model)):
        yield f"Cluster bootstrap p-values in brackets: {drawn}."
    if shuffled := by_column(panel, lambda s: permutation_note(s.model)):
        yield f"Permutation tests: {shuffled}."
    if bases := by_column(panel, base_note):
        yield f"Base levels: {bases}."
    chosen = panel.style.output.get("statistics")
    hides = chosen is not None and not panel.full
    if hides and (rest := by_column(panel, lambda s: unstated(s, chosen))):
        yield f"Estimated with {rest}."
    if "controls" in chosen_facts(panel):
        yield from filter(None, (group.note for group in hidden_controls(panel)))
    if not panel.families_apart:
        yield from family_notes(views)
    yield from _on_tests(panel)
    if any(cell.marked for row in rows for cell in row):
        yield UNTESTABLE
    if panel.style.stars:
        yield stars_note(panel)


def by_column(panel: Panel, describe: Callable[[ModelView], str]) -> str:
    """One description if all models share it; otherwise each, with its columns."""
    groups: dict[str, list[str]] = {}
    for number, view in zip(panel.numbers, panel.views, strict=True):
        groups.setdefault(describe(view), []).append(number)
    if len(groups) == 1:
        return next(iter(groups))
    places = {text: ", ".join(dict.fromkeys(columns)) for text, columns in groups.items() if text}
    return "; ".join(f"{text} in {columns}" for text, columns in places.items())


def _titled_rows(view: ModelView) -> list[tuple[str, Any]]:
    terms = [(view.names.term(term), row) for term in view.shown for row in view.rows[term]]
    return [*terms, *((view.names.given(test["name"]), test) for test in view.model["tests"])]


def corrections(view: ModelView) -> str:
    return methods_used((title, view.style.correction(row)) for title, row in _titled_rows(view))


def base_note(view: ModelView) -> str:
    """The bases of the dummies and the margins that are shown."""
    names, bases = view.names, view.diagnostics.get("bases", {})
    columns = {part.column for t in view.tests("margin") for part in names.parts(t["name"])}
    parts = [
        part._replace(level=bases[part.variable])
        for term in view.rows
        for part in names.parts(term)
        if part.reduced and part.variable in bases
        if term in view.visible or part.column in columns
    ]
    parts += [
        each.at(each.base)
        for each in view.series
        if each.base is not None and view.visible & set(each.terms.values())
    ]
    texts = (names.part(part) for part in dict.fromkeys(parts) if part.level != "False")
    return listing(list(dict.fromkeys(texts)), 12)


def _on_tests(panel: Panel) -> Iterator[str]:
    tests = [(view, test) for view in panel.views for test in view.model["tests"]]
    kinds = {test["kind"] for _, test in tests}
    if "wald" in kinds and panel.several_covariances:
        yield f"Wald statistics are {_first_covariance(panel, 'under ')}."
    if panel.full and any(against(test) for _, test in tests):
        yield "A Wald interval is two-sided even where its test is not."
    if other := by_column(panel, _instruments_covariance):
        yield f"The tests of instruments and the Anderson-Rubin tests use {other}."
    if any(conditional_f(*pair) for pair in tests):
        yield "The conditional F is that of Sanderson and Windmeijer."
    yield from notes_on_kinds(test for _, test in tests)


def _instruments_covariance(view: ModelView) -> str:
    """They have one of their own, which needs saying if it is not the model's only one."""
    own = [test["vcov"] for test in view.tests("first_stage")][:1]
    return covariance_title(own[0]) if own and own != list(view.model["covariance"]) else ""


def _first_covariance(panel: Panel, before: str) -> str:
    if not panel.several_covariances:
        return ""
    return before + by_column(panel, lambda s: covariance_title(next(iter(s.model["covariance"]))))


def stars_note(panel: Panel) -> str:
    text = _first_covariance(panel, ", by ")
    if any("coefficient_bootstrap" in each.diagnostics for each in panel.views):
        text = ", by the bootstrap where there is one" + _first_covariance(panel, ", else by ")
    text += ", not adjusted for multiple tests" * any(s.members for s in panel.views)
    return f"* p < 0.1, ** p < 0.05, *** p < 0.01{text}."
