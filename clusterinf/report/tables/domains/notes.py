"""The sentences under the table. Each is there only if some cell needs it."""

from collections.abc import Iterator, Sequence

from clusterinf.report.tables.corrections import correction_notes, doubt_notes, left_in_doubt
from clusterinf.report.tables.domains.columns import CORRECTED, Column, domain_correction
from clusterinf.report.tables.domains.rows import shown_rows
from clusterinf.report.tables.model_view import ModelView
from clusterinf.report.tables.wording import covariance_note, in_words, interval_titles

_OF_FIGURES = {
    "weighted": "weighted is the sum of the rows' weights.",
    "cv": "cv is the standard error over the estimate.",
    "deff": "deff is the variance over that of a simple random sample of as many rows.",
    "p": "p is that of Rao and Scott's F test that the variable is independent of the domains.",
}
_OF_MARKS = {
    "*": "* The share does not meet the NCHS standards of reliability.",
    "†": "† NCHS asks for review: the share is none or all, or has under 8 degrees of freedom.",
    "‡": "‡ The share meets the NCHS standards of reliability, but its complement does not.",
}
_OF_SHARES = {
    "logit": "The intervals of shares are on the logit scale.",
    "korn_graubard": "The intervals of shares are Korn and Graubard's.",
}


def notes(views: Sequence[ModelView], vcov: str, shown: Sequence[Column]) -> Iterator[str]:
    view, names = views[0], views[0].names
    yield f"Standard errors: {covariance_note(view.model, view.keys, names, [vcov])}."
    if text := view.written("filter"):
        yield f"Sample: {names.given(text)}."
    if (text := view.written("weights")) and "survey" not in view.diagnostics:
        yield f"Weights: {names.given(text)}."
    yield from _standardised(views)
    titles = {column.header[-1].text.removesuffix(" %") for column in shown}
    of_shares = {column.header[-1].text for column in shown if column.shares}
    if of_shares and "%" not in of_shares and view.style.output.get("percent"):
        yield "Shares are in per cent."
    if of_shares & set(interval_titles(view.level)):
        yield _OF_SHARES[view.keys.get("share_interval", "logit")]
    if CORRECTED[0] in titles:
        yield from correction_notes(
            (names.term(row["term"]), domain_correction(row, each))
            for each in views
            for row in shown_rows(each, vcov)
        )
    rows = ((names.term(row["term"]), row) for each in views for row in shown_rows(each, vcov))
    yield from doubt_notes(left_in_doubt(rows, view.style))
    yield from (note for title, note in _OF_FIGURES.items() if title in titles)
    marks = {cell.starred[-1:] for column in shown for cell in column.cells}
    yield from (note for mark, note in _OF_MARKS.items() if mark in marks)


def _standardised(views: Sequence[ModelView]) -> Iterator[str]:
    if not (standard := views[0].keys.get("standardize")):
        return
    column = standard["by"].strip("`")
    crude = [view for view in views if column in view.model["coefficients"][0]["domain"]]
    if len(crude) < len(views):
        blocks = in_words([view.breakdown_title for view in crude])
        exception = f", except in the rows for {blocks}" * bool(crude)
        yield f"Estimates are standardised by {views[0].names.column(column)}{exception}."
