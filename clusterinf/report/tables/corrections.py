"""The corrected p-value and interval of a row whose own are in doubt."""

from collections.abc import Iterable
from typing import Any

from clusterinf.report.tables.style import Style
from clusterinf.report.tables.wording import covariance_title
from clusterinf.results import Correction, grouped
from clusterinf.results.rows import Interval

Named = tuple[str, Correction | None]  # a row's title, and its correction
_METHODS = {  # any other is a covariance
    "cr2": "CR2 with effective degrees of freedom",
    "cr3": "the jackknife with effective degrees of freedom",
    "effective_df": "effective degrees of freedom",
    "korn_graubard": "Korn and Graubard's interval with effective degrees of freedom",
    "fieller": "Fieller's method",
    "superblock_robust": "the superblock Q",
}


def corrected_set(found: Correction) -> list[Interval] | None:
    """A joint test has none."""
    if "pieces" in found:
        return list(found["pieces"])
    ends = found["conf_low"], found["conf_high"]
    return None if ends == (None, None) else [ends]


def methods_used(rows: Iterable[Named]) -> str:
    """Each method once, with its rows if there are several methods."""
    pairs = ((title, found["method"]) for title, found in rows if found)
    by_method = grouped(dict.fromkeys(pairs), lambda pair: pair[1])
    return "; ".join(
        f"by {_METHODS.get(method) or covariance_title(method)}"
        + f" ({', '.join(title for title, _ in own)})" * (len(by_method) > 1)
        for method, own in by_method.items()
    )


def left_in_doubt(rows: Iterable[tuple[str, Any]], style: Style) -> str:
    """In a table that shows corrections, a row without one would otherwise pass for sound."""
    titles = (title for title, row in rows if "no_correction" in row and "corrected" not in row)
    return ", ".join(dict.fromkeys(titles)) if style.corrected else ""


def doubt_notes(titles: str) -> list[str]:
    return [f"In doubt, with no correction: {titles}."] * bool(titles)


def correction_notes(rows: Iterable[Named]) -> list[str]:
    return [f"Corrected {methods}."] if (methods := methods_used(rows)) else []
