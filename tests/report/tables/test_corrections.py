"""Corrected p-values and intervals, wherever results are shown."""

import csv
import io

import pytest

from clusterinf.report.render.csv import csv_text
from clusterinf.report.render.html import html_report
from clusterinf.report.render.terminal import terminal_text
from clusterinf.report.tables import sheets
from clusterinf.report.tables.details.summaries import run_summaries
from tests.report.tables.reading import Table, run

CR2 = {"method": "cr2", "df": 3.5, "p_value": 0.321, "conf_low": -7.125, "conf_high": 8.375}
RAYS = {"method": "fieller", "df": 39, "p_value": 0.654, "conf_low": None, "conf_high": None}
RAYS |= {"set": "gapped", "pieces": [[None, -2.5], [4.5, None]]}
JOINT = CR2 | {"p_value": 0.987, "conf_low": None, "conf_high": None}


def corrected(names="a", **output):
    """The second coefficient, an estimate and a joint test have a correction, and no other row."""
    results = run(
        formula="y ~ x1 + x2",
        tests=["x1 = x2 = 0"],
        estimates={"ratio": "x1 / x2"},
        models=[{"name": name} for name in names],
        output=output,
    )
    for model in results["models"]:
        for row in model["coefficients"] + model["tests"]:
            row.pop("corrected", None)
    model = results["models"][0]
    model["coefficients"][1]["corrected"] = CR2
    for test in model["tests"]:
        test["corrected"] = {"wald": JOINT, "estimate": RAYS}[test["kind"]]
    return results


def means(**output):
    results = run(model="mean", variables=["y"], over=["kind"], output=output)
    rows = results["models"][0]["coefficients"]
    for row in rows:
        row.pop("corrected", None)
    rows[1]["corrected"] = CR2
    return results


def screen(results, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = terminal_text(run_summaries(results))
    assert max(map(len, text.splitlines())) <= 80
    return " ".join(text.split())


def test_the_terminal_shows_each_under_its_row(monkeypatch):
    text = screen(corrected(), monkeypatch)
    assert "corrected 0.321 -7.125 8.375 x2" in text
    assert "corrected 0.654 (-∞, -2.500] ∪ [4.500, ∞)" in text
    assert "corrected 0.987" in text
    assert text.count("Corrected by Fieller's") == 1


def test_models_side_by_side_name_each_method_once(monkeypatch):
    text = screen(corrected("ab"), monkeypatch)
    assert "corrected p 0.321 corrected 95% interval [-7.125, 8.375]" in text
    assert text.count("CR2") == text.count("Fieller") == 1


def test_the_journal_table_shows_them_on_request():
    plain, asked = Table(corrected()), Table(corrected(corrected=True))
    assert "orrected" not in " ".join([*plain.titles, plain.notes])
    assert asked.under("x1", 3)[1:] == [
        ["  corrected p", "0.321"],
        ["  corrected 95% interval", "[-7.125, 8.375]"],
    ]
    assert asked["  corrected 95% set"] == ["(-∞, -2.500] ∪ [4.500, ∞)"]
    assert asked.lines[-1] == ["  corrected p", "0.987"]
    assert "Fieller's method (ratio)" in asked.notes


def test_a_table_of_domains_gains_two_columns(monkeypatch):
    assert "-7.125 8.375" in screen(means(), monkeypatch)
    assert "corrected low" not in Table(means()).grid.titles()
    asked = Table(means(corrected=True))
    place = asked.grid.titles().index("y corrected low")
    ends = [line[place : place + 2] for line in asked.lines]
    assert ends == [["", ""], ["-7.125", "8.375"], ["", ""]]
    assert "Corrected by CR2" in asked.notes


def test_the_report_shows_them_unasked():
    pytest.importorskip("matplotlib")
    assert "8.375" in html_report(corrected(), [], None)


@pytest.mark.parametrize(
    ("sheet", "make"), [(sheets.coefficient_sheet, corrected), (sheets.domain_sheet, means)]
)
def test_csv_files_have_them_last(sheet, make):
    header, first, second, *_ = csv.reader(io.StringIO(csv_text(sheet(make()))))
    assert header[-5:] == [f"corrected_{name}" for name in CR2]
    assert "corrected" not in header
    assert first[-5:] == [""] * 5
    assert second[-5:] == list(map(str, CR2.values()))


def test_a_set_keeps_its_pieces_in_csv():
    _, ratio = csv.DictReader(io.StringIO(csv_text(sheets.test_sheet(corrected()))))
    assert ratio["corrected_pieces"] == "[[null, -2.5], [4.5, null]]"
