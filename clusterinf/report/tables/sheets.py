"""Tables for programs to read: one record a row, with every digit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from clusterinf.results import (
    COEFFICIENT_COLUMNS,
    FAMILY_COLUMNS,
    TEST_COLUMNS,
    CoefficientResult,
    Correction,
    ModelResult,
    Results,
)

_LATER_FIGURES = (
    "weighted_n", "cv", "korn_graubard_conf_low", "korn_graubard_conf_high", "reliability",
)  # fmt: skip


class Sheet(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Mapping[str, Any]]  # a column that a row lacks is empty


def _with_corrections(columns: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Sheet:
    """They come last, and only if some row has one, so that other columns keep their places."""
    found = [row.get("corrected") or {} for row in rows]
    fields = [name for name in Correction.__annotations__ if any(name in each for each in found)]
    flag = ["no_correction"] * any("no_correction" in row for row in rows)
    return Sheet(
        [*columns, *(f"corrected_{name}" for name in fields), *flag],
        [
            {**row, **{f"corrected_{name}": value for name, value in own.items()}} if own else row
            for row, own in zip(rows, found, strict=True)
        ],
    )


def coefficient_sheet(results: Results) -> Sheet:
    rows = [{"model": m["name"], **row} for m in results["models"] for row in m["coefficients"]]
    columns = [  # an optional field gets a column only if some row has it
        name
        for name in CoefficientResult.__annotations__
        if name in COEFFICIENT_COLUMNS
        or (
            name not in ("domain", "corrected", "no_correction")
            and any(name in row for row in rows)
        )
    ]
    if not any(
        map(_has_levels, results["models"])
    ):  # so that the released columns keep their places
        columns.sort(key=lambda name: name.startswith("logit_"))
    return _with_corrections(["model", *columns], rows)


def _has_levels(model: ModelResult) -> bool:
    """Whether it has shares of a category, which alone had logit limits in the first release."""
    terms = model.get("terms")
    shares = (row["term"] for row in model["coefficients"] if "logit_conf_low" in row)
    return any(terms is None or "level" in terms[term]["parts"][0] for term in shares)


def domain_sheet(results: Results) -> Sheet | None:
    """Means and totals, with a column for each column of `over`."""
    whole = coefficient_sheet(results)
    found = [row for row in whole.rows if "domain" in row]
    figures = ["vcov", "n_obs", "estimate", "std_error", "df", "conf_low", "conf_high"]
    figures += ["logit_conf_low", "logit_conf_high", "design_effect"]
    later = [*_LATER_FIGURES, *(name for name in whole.columns if name.startswith("corrected_"))]
    figures += [name for name in later if any(name in row for row in found)]
    taken = {"model", "variable", *figures}
    names = (name for row in found for name in row["domain"])
    over = {name: f"over[{name}]" if name in taken else name for name in names}
    rows = [
        {name: row.get(name) for name in taken} | {over[k]: v for k, v in row["domain"].items()}
        for row in found
    ]
    return Sheet(["model", "variable", *over.values(), *figures], rows) if rows else None


def test_sheet(results: Results) -> Sheet:
    rows = [{"model": m["name"], **row} for m in results["models"] for row in m["tests"]]
    return _with_corrections(["model", *TEST_COLUMNS], rows)


def comparison_sheet(results: Results) -> Sheet | None:
    rows = results["comparisons"]
    return _with_corrections(TEST_COLUMNS, rows) if rows else None


def family_sheet(results: Results) -> Sheet | None:
    rows = results.get("families")
    return Sheet(FAMILY_COLUMNS, rows) if rows else None


def superblock_sheet(results: Results) -> Sheet | None:
    rows = [
        {"model": model["name"], "tier": tier, **block}
        | {"term": term, "estimate": estimate, "std_error": block["std_error"][term]}
        for model in results["models"]
        for tier, found in model["diagnostics"].get("superblocks", {}).items()
        for block in found["estimates"]
        for term, estimate in block["estimate"].items()
    ]
    columns = "model tier superblock n_clusters tested share_of_q term estimate std_error"
    return Sheet(columns.split(), rows) if rows else None


def full_sheet(rows: Sequence[Mapping[str, object]]) -> Sheet:
    """For rows that all have the same fields."""
    return Sheet(list(rows[0]) if rows else [], rows)
