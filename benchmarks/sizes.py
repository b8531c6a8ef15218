"""How often a 95% interval misses a true effect, or a 5% joint test rejects it, and what is said.

Figures are percentages. A miss is unwarned if no warning of the run concerns the tested terms.
"Corrected misses" counts only the runs that have a correction. The last two columns of figures are
for a reader who takes the correction where there is one, and the default elsewhere. Advice is
followed in every run, by that reader.
"""

import argparse
import importlib
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from size_designs import Advice, Design

import clusterinf

Row = dict[str, Any]
SETS = {"tuning": "size_designs", "held-out": "size_held_out", "advice": "size_advice"}
COLUMNS = [
    *("Misses", "Warns", "Unwarned misses", "Has a correction", "Corrected misses"),
    *("Power", "Reader's power", "Reader's misses"),
]


class Outcome(NamedTuple):
    misses: bool
    finds: bool  # it rejects the design's null, which is false
    corrected: bool
    reader_misses: bool
    reader_finds: bool
    codes: set[str]


def tested(
    design: Design, data: pl.DataFrame, values: list[float], advice: Advice | None = None
) -> tuple[list[Row], list[Row]]:
    """A row for the test that the terms equal each of the values, and the run's warnings."""
    spec = {"cluster": "g", **design.spec, **(advice.spec if advice else {})}
    resampling = {key: spec.pop(key) for key in ("bootstrap", "permutation") if key in spec}
    terms = (advice and advice.terms) or design.terms
    tests = [
        {"hypothesis": [f"{term} = {value}" for term in terms], **resampling}
        for value in values
        if terms
    ]
    across = design.test == "compare"
    results = clusterinf.run(spec | {"compare" if across else "tests": tests}, data)
    models, kind = results["models"], (advice or design).test
    rows = results["comparisons"] if across else models[0]["tests"]
    rows = [row for row in rows if across or row["kind"] == kind]
    # did adds its test of the leads to those of the spec.
    rows = [row for row in rows if not tests or row["name"] != "leads"]
    return rows, [each for part in (results, *models) for each in part["warnings"]]


def rejects(p_value: float | None) -> bool:
    return p_value is not None and p_value <= 0.05


def misses(result: Row) -> bool:
    """For a test of the true value, whose confidence set should hold 0."""
    pieces = result.get("pieces") or [(result.get("conf_low"), result.get("conf_high"))]
    if all(end is None for piece in pieces for end in piece):
        return rejects(result["p_value"])
    return not any(
        (low is None or low <= 0) and (high is None or high >= 0) for low, high in pieces
    )


def concerns(warning: Row, design: Design) -> bool:
    terms = warning.get("terms")
    if warning["code"] == "few_clusters_for_j_test":
        return False
    return not terms or not design.terms or any(term in str(design.terms) for term in terms)


def outcome(design: Design, data: pl.DataFrame, healthy: bool) -> Outcome:
    rows, warnings = tested(design, data, [design.effect, design.null])
    if not design.terms:
        rows += tested(design, data.with_columns(y="departed"), [])[0]
    true, false = rows
    corrected = true.get("corrected")
    return Outcome(
        misses=rejects(true["p_value"]),
        finds=rejects(false["p_value"]),
        corrected=bool(corrected),
        reader_misses=misses(corrected) if corrected else rejects(true["p_value"]),
        reader_finds=rejects((false.get("corrected") or false)["p_value"]),
        codes={each["code"] for each in warnings if healthy or concerns(each, design)},
    )


def percent(flags: list[bool]) -> str:
    return f"{100 * np.mean(flags):.1f}" if flags else ""


def designs(name: str) -> list[tuple[Design, bool]]:
    """Each with whether it is healthy."""
    module = importlib.import_module(SETS[name])
    return [(d, False) for d in module.DOUBTFUL] + [
        (d, True) for d in getattr(module, "HEALTHY", [])
    ]


def line(options: argparse.Namespace, number: int) -> str:
    design, healthy = designs(options.designs)[number]
    generators = (np.random.default_rng([options.seed, each]) for each in range(options.reps))
    frames = [pl.DataFrame(design.draw(random, design.effect)) for random in generators]
    runs, fitted = [], []
    for data in frames:
        with suppress(clusterinf.EstimationError):  # a refusal, as of separation, misleads nobody
            runs.append(outcome(design, data, healthy))
            fitted.append(data)
    rates = [
        [run.misses for run in runs],
        [bool(run.codes) for run in runs],
        [run.misses and not run.codes for run in runs],
        [run.corrected for run in runs],
        [run.reader_misses for run in runs if run.corrected],
        [run.finds for run in runs],
        [run.reader_finds for run in runs],
        [run.reader_misses for run in runs],
    ]
    advised = []
    for advice in design.advice:
        rows = [tested(design, data, [design.effect], advice)[0][0] for data in fitted]
        read = [(row.get("corrected") or row)["p_value"] for row in rows]
        advised.append(f"{advice.name} {percent(list(map(rejects, read)))}")
    codes = Counter(code for run in runs for code in run.codes)
    warned = ", ".join(f"{code} {count}" for code, count in codes.most_common())
    refused = len(frames) - len(runs)
    name = design.name + " (healthy)" * healthy + f" ({refused} refused)" * bool(refused)
    return f"| {' | '.join([name, *map(percent, rates), ', '.join(advised), warned])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", choices=SETS, default="tuning")
    parser.add_argument("--reps", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[""], help="texts in the designs' names")
    options = parser.parse_args()
    print(f"| Design | {' | '.join(COLUMNS)} | Misses after advice | Runs with each warning |")
    print(f"|---|{'--:|' * len(COLUMNS)}---|---|")
    names = [design.name for design, _ in designs(options.designs)]
    chosen = [j for j, name in enumerate(names) if any(text in name for text in options.only)]
    os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1")  # a design for each core
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for each in pool.map(partial(line, options), chosen):
            print(each, flush=True)


if __name__ == "__main__":
    main()
