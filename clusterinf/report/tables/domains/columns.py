"""Across the top: each variable's estimate, and the figures that `output.columns` puts by it."""

from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import NamedTuple

from clusterinf.report.tables.domains.rows import Line, Variable, is_share
from clusterinf.report.tables.grid import Cell, numeric
from clusterinf.report.tables.model_view import ModelView
from clusterinf.report.tables.numbers import degrees, number, probability, rounded
from clusterinf.report.tables.wording import interval_titles
from clusterinf.results import CoefficientResult, Correction, grouped
from clusterinf.results.rows import Interval

_COUNTS = {"n_obs": "rows", "weighted_n": "weighted"}
_DAGGERS = {"review": 1, "complement": 2}
_WITHHELD = Cell("*")
CORRECTED = ["corrected low", "high"]


class Column(NamedTuple):
    header: tuple[Cell, Cell, Cell]  # the category, the level or variable, and the figure
    cells: list[Cell]  # one for each line
    shares: bool = False  # whether it is about any share


def domain_interval(row: CoefficientResult, view: ModelView) -> Interval:
    method = f"{view.keys.get('share_interval', 'logit')}_" * is_share(row)
    return _number(row, f"{method}conf_low"), _number(row, f"{method}conf_high")


def domain_correction(row: CoefficientResult, view: ModelView) -> Correction | None:
    """Unless the table withholds the row, or has that very interval."""
    found = None if is_withheld(row, view) else view.style.correction(row)
    same = found and (found["method"], found["df"]) == (view.keys.get("share_interval"), row["df"])
    return None if same else found


def _number(row: CoefficientResult | None, field: str) -> float | None:
    """Older results lack some fields."""
    value = row.get(field) if row else None
    return value if isinstance(value, int | float) else None


def is_withheld(row: CoefficientResult, view: ModelView) -> bool:
    return row.get("reliability") == "suppress" and view.style.output.get("unreliable") != "mark"


def _whole(value: float | None) -> str:
    return "" if value is None else rounded(value, f"{value:,.0f}")


def _count(row: CoefficientResult | None, field: str) -> Cell:
    return numeric(_whole(_number(row, field)))


class Columns:
    """Makes the columns of one table."""

    def __init__(self, view: ModelView, lines: Sequence[Line]) -> None:
        self._view, self._lines = view, lines
        self._rows = [row for line in lines for row in line.rows.values()]
        self._several = len({name for line in lines for name in line.rows}) > 1
        self._percent: bool = view.style.output.get("percent", False)
        self._chosen = list(dict.fromkeys(view.style.output.get("columns") or self._usual()))
        if any(domain_correction(row, view) for row in self._rows):
            after = "interval" if "interval" in self._chosen else self._chosen[-1]
            self._chosen.insert(self._chosen.index(after) + 1, "corrected")
        counts = [name for name in self._chosen if name in _COUNTS]
        alike = all(
            len({_count(row, name).text for row in line.rows.values()}) <= 1
            for line in lines
            for name in counts
        )
        # Several variables have their counts once, unless each rests on its own rows.
        self._shared = counts if self._several and alike else []
        # A total that is uncertain by thousands has no use for decimals.
        self._coarse = {row["variable"] for row in self._rows if (row["std_error"] or 0) >= 1000}
        # A variable's figures share the decimals of its typical error, which no odd domain sways.
        errors = grouped((row for row in self._rows if row["std_error"]), lambda r: r["variable"])
        self._places = {
            name: view.style.places(median_low(row["std_error"] or 0 for row in rows))
            for name, rows in errors.items()
        }

    def _usual(self) -> list[str]:
        if self._several:
            asked = self._view.keys.get("share_interval") == "korn_graubard"
            return ["estimate", "interval" if asked else "std_error", "n_obs"]
        own_df = len({row["df"] for row in self._rows if row["std_error"]}) > 1
        return ["n_obs", "estimate", "std_error", *["df"] * own_df, "interval", "design_effect"]

    def shared(self) -> list[Column]:
        first = [next(iter(line.rows.values()), None) for line in self._lines]
        return [
            Column((Cell(), Cell(), Cell(_COUNTS[name])), [_count(r, name) for r in first])
            for name in self._shared
        ]

    def of_variable(self, variable: Variable, place: int) -> list[list[Column]]:
        """The columns of each level. `place` keeps equal titles of neighbours apart."""
        title = Cell(variable.title, joins=place) if variable.title else Cell()
        category = any(variable.levels.values())
        once = [n for n in self._chosen if category and n in _COUNTS and n not in self._shared]
        each = [name for name in self._chosen if name not in (*once, *self._shared)]
        found = [
            self._columns(
                (title, Cell(level, joins=place)) if category else (Cell(), title), of, each
            )
            for of, level in variable.levels.items()
        ]
        above = (title, Cell()) if category else (Cell(), title)
        found[-1] += self._columns(above, next(iter(variable.levels)), once)
        tests = [line.tests.get(variable.written) for line in self._lines]
        if any(tests):
            cells = [numeric(probability(t["p_value"]) or "n/a") if t else Cell() for t in tests]
            found[-1].append(Column((*above, Cell("p")), cells))
        return found

    def _columns(self, above: tuple[Cell, Cell], of: str, figures: Sequence[str]) -> list[Column]:
        rows = [line.rows.get(of) for line in self._lines]
        present = [row for row in rows if row]
        found, shares = [], any(map(is_share, present))
        headed = any(cell.text for cell in above)
        for figure in figures:
            titles = self._titles(figure, present)
            cells = [
                list(self._cells(row, figure)) if row else [Cell()] * len(titles) for row in rows
            ]
            for title, column in zip(titles, zip(*cells, strict=True), strict=True):
                if any(cell.text for cell in column):
                    alone = titles[0].replace("low", title) * (title != titles[0] and headed)
                    found.append(Column((*above, Cell(title, alone=alone)), list(column), shares))
        return found

    def _titles(self, figure: str, rows: Sequence[CoefficientResult]) -> list[str]:
        if figure == "interval":
            return interval_titles(self._view.level)
        if figure == "corrected":
            return CORRECTED
        estimate = {"mean": "mean", "total": "total"}.get(self._view.model["model"], "estimate")
        if all(map(is_share, rows)):
            estimate = "%" if self._percent else "share"
        titles = {"estimate": estimate, "std_error": "se", "design_effect": "deff", **_COUNTS}
        return [(titles | {"cv": "cv %" if self._percent else "cv"}).get(figure, figure)]

    def _cells(self, row: CoefficientResult, figure: str) -> Iterator[Cell]:
        """The marks of reliability go on the estimate, or in its absence on what stands for it."""
        if figure in _COUNTS:
            yield _count(row, figure)
            return
        if figure == "df":
            yield numeric(degrees(row["df"]))
            return
        if figure == "corrected":
            found = domain_correction(row, self._view)
            ends = (found["conf_low"], found["conf_high"]) if found else (None, None)
            yield from (numeric(self._measured(end, row)) for end in ends)
            return
        texts = self._texts(row, figure)
        leading = next(n for n in ("estimate", "interval", *self._chosen, figure) if self._shows(n))
        if is_withheld(row, self._view):
            yield from [_WITHHELD if figure == leading else Cell()] * len(texts)
            return
        verdict = str(row.get("reliability")) if figure == leading else ""
        brackets = "()" * (figure == "std_error" and self._several)
        for text in texts:
            yield numeric(text, brackets, verdict == "suppress", _DAGGERS.get(verdict, 0))

    def _shows(self, figure: str) -> bool:
        return figure in self._chosen and figure not in (*_COUNTS, "df", "corrected")

    def _texts(self, row: CoefficientResult, figure: str) -> list[str]:
        if figure == "estimate":
            return [self._measured(row["estimate"], row) or "n/a"]
        if figure == "std_error":
            return [self._measured(row["std_error"], row)]
        if figure == "interval":
            return [self._measured(end, row) for end in domain_interval(row, self._view)]
        if figure == "cv":
            return [self._proportion(_number(row, "cv"))]
        effect = row.get("design_effect")
        return ["" if effect is None else rounded(effect, f"{effect:.2f}")]

    def _measured(self, value: float | None, row: CoefficientResult) -> str:
        if is_share(row) and self._percent:
            return self._proportion(value)
        coarse = row["variable"] in self._coarse and not 0 < abs(value or 0) < 10
        if coarse:
            return _whole(value)
        style, places = self._view.style, self._places.get(row["variable"])
        vanishes = places and value and not round(value, places)
        return style.number(value, None if vanishes else places)

    def _proportion(self, value: float | None) -> str:
        """In per cent it has the same digits, and so two decimals fewer."""
        if value is None or not self._percent:
            return self._view.style.number(value)
        return number(100 * value, max(self._view.style.digits - 2, 1))
