"""Doubts about replicate weights, and hints at a design that a spec seems to overlook."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from clusterinf.checks.model_input import ModelInput
from clusterinf.errors import ClusterinfError, counted, listing
from clusterinf.fits.capabilities import Averaged
from clusterinf.formats.table import Source
from clusterinf.numerics.arrays import Array
from clusterinf.spec.types import ModelSpec, ReplicateSpec
from clusterinf.warning import FEW_CLUSTERS

# As NHANES, NHIS, MEPS, BRFSS, DHS, IPUMS and others name them.
STRATA = re.compile(
    r"(?i)(\w*_)?(sdmvstra|varstr\d*|ststr|pstrat|jkzone|[hm]?v02[23]|(var|v|sample|samp|design)?"
    r"(strat|strata|stratum|strate|estrato)(_?(id|no|num|code|var|\d+))?|strat_[ip])"
)
_REPLICATE = re.compile(
    r"(?i)(\w*(rep|brr|jk|boot|bsw)\w*?|p?wgtp|w_?fstu?r(wt)?|spfwt|pwwgt|wt1b|wt|wgt|weight)_?\d+"
)
_FEWEST_REPLICATES = 4
# Below 1, since chance decides between the two where all the weights are themselves close to 1.
_CLEARLY_NEARER = 0.75
# The nearest methods that are confused, Fay's 0.3 and 0.5, differ twofold in their variances.
_OTHER_SCALE = 1.5
_NUMBERED = re.compile(r"(.*?)(\d+)")


def replicate_sets(columns: Collection[str]) -> list[list[str]]:
    """Runs of numbered columns whose names look like those of replicate weights."""
    stems: dict[str, list[str]] = {}
    for name in filter(_REPLICATE.fullmatch, columns):
        stems.setdefault(name.rstrip("0123456789"), []).append(name)
    plain = re.compile(
        r"(?i)(wt|wgt|weight)_?|(?!.*(w|bs)).*"
    )  # a panel's waves may have these names
    return [
        names
        for stem, names in stems.items()
        if len(names) >= (20 if plain.fullmatch(stem) else _FEWEST_REPLICATES)
    ]


def apparent_method(factors: Array) -> str | None:
    """Under every method, its scale times a row's sum of (factor − 1)² is about 1."""
    count, spread = factors.shape[1], _spread(factors)
    moved, doubled = np.mean(np.abs(factors - 1) > 0.2), np.mean(np.abs(factors - 2) < 0.3)
    dropped_once = bool(((factors == 0).sum(axis=1) == 1).all())
    halves = np.mean(factors == 0) + doubled > 0.95
    candidates = [
        ("brr" if halves else "bootstrap", count, True),
        ("fay, fay: 0.5", count / 4, moved > 0.9),
        ("fay, fay: 0.3", count * 0.49, moved > 0.9),
        ("sdr", count / 4, 0.4 < moved < 0.6),
        ("jk1", count / (count - 1), dropped_once and np.median(factors) > 1 + 0.5 / count),
        ("jk2", 1, doubled > 0.3 / count),
    ]
    fitting = (name for name, usual, fits in candidates if fits and 0.85 < spread / usual < 1.15)
    return next(fitting, None)


def _spread(factors: Array) -> float:
    return float(np.square(factors - 1).sum(axis=1).mean())


def stray_replicates(given: ModelInput) -> Iterator[str]:
    survey, taken = given.model.survey, [each.text for each in given.model.replicate_weights]
    for pattern in survey.replicates.weights if survey and survey.replicates else ():
        fitting = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.I | re.S)
        if "*" in pattern:
            names = list(filter(fitting.fullmatch, taken))
            yield from _strays(pattern, names)
            yield from _rest_of_series(pattern, names, given)


def _rest_of_series(pattern: str, names: list[str], given: ModelInput) -> Iterator[str]:
    """Number 0 is often the full sample's weight, and is no part of the series."""
    stems = {match[1].casefold() for match in map(_NUMBERED.fullmatch, names) if match}
    taken = (each.text for each in given.model.replicate_weights)
    used = {name.casefold() for name in (*given.names, *taken)}
    rest = [
        match[0]
        for match in map(_NUMBERED.fullmatch, given.source.columns)
        if match and match[1].casefold() in stems and int(match[2])
        if match[0].casefold() not in used
    ]
    if rest:
        yield (
            f"'{pattern}' takes {counted(len(names), 'replicate weight')}, but leaves out "
            f"{listing(rest)} of the same series. Widen the pattern or, if that is meant, list "
            "the columns."
        )


def _strays(pattern: str, names: list[str]) -> Iterator[str]:
    stems = [match and match[1] for match in map(_NUMBERED.fullmatch, names)]
    usual = max(filter(None, stems), key=stems.count, default=None)
    odd = [name for name, stem in zip(names, stems, strict=True) if stem != usual]
    odd += [name for name in names if usual and name in (f"{usual}0", f"{usual}00")]
    if usual and odd and 2 * stems.count(usual) >= len(names):
        yield (
            f"'{pattern}' also takes {listing(odd)} for a replicate weight, though the others are "
            f"named {usual}1 and so on. If that is wrong, narrow the pattern or list the columns."
        )


def replicate_scale(given: ModelInput) -> Iterator[str]:
    """A row's complete replicate weights average near its weight, and its multipliers near 1."""
    model = given.model
    if not (model.replicate_weights and model.survey and (options := model.survey.replicates)):
        return
    if model.weights_from_fpc and not options.multipliers:
        return  # the design has yet to give the weights that they should follow
    first_rows = given.reader.head(2_000)
    stored = np.array([first_rows.numbers(each.node).values for each in model.replicate_weights])
    mean = stored.mean(axis=0)
    own = first_rows.numbers(model.weights.node).values if model.weights else np.ones(len(mean))
    known = np.isfinite(mean + own) & (own > 0)
    if not known.any():
        return
    stored, mean, own = stored[:, known], mean[known], own[known]
    weights = f"the weight '{model.weights.text}'" if model.weights else "the rows' weight of 1"
    # Every method keeps the weights' mean, so a factor of two is no chance.
    if options.multipliers:
        if not 0.5 <= (ratio := mean.mean()) <= 2:
            yield (
                f"The replicate columns average {ratio:.3g}, whereas multipliers average near 1. "
                "If they are complete weights, remove survey.replicates.multipliers."
            )
        yield from _another_method(options, stored.T)
        return
    if not 0.5 <= (ratio := mean.sum() / own.sum()) <= 2:
        finding = f"average {ratio:.3g} times {weights}"
    elif np.square(mean - 1).sum() < _CLEARLY_NEARER * np.square(mean - own).sum():
        finding = f"of a row average near 1, and do not follow {weights}"
    else:
        yield from _another_method(options, (stored / own).T)
        return
    yield (
        f"The replicate weights {finding}. If they are multipliers of it, set "
        "survey.replicates.multipliers: true. Otherwise they must be complete weights on its "
        "scale, so check 'weights'."
    )


def _another_method(options: ReplicateSpec, factors: Array) -> Iterator[str]:
    from clusterinf.covariance.survey.replicates import replicate_scale as stated_scale

    if options.scale or options.scales or not 0.8 < factors.mean() < 1.25:
        return
    ratio = stated_scale(options, factors.shape[1]) * _spread(factors)
    if not 1 / _OTHER_SCALE < ratio < _OTHER_SCALE and (method := apparent_method(factors)):
        yield (
            f"The replicate weights vary as those of method: {method} do. If that is how they "
            f"were made, the sampling errors are {np.sqrt(ratio):.2g} times what they should be. "
            "Check 'method' in the survey's guide, or give the guide's factor as 'scale'."
        )


def design_notes(models: Collection[ModelSpec], source: Source) -> list[str]:
    """For an author who has weights and may not know to ask for the design."""
    if not any(m.weights and not m.survey and not m.offers(Averaged) for m in models):
        return []
    if any(model.survey for model in models):
        return []
    notes = []
    if strata := list(filter(STRATA.fullmatch, source.columns)):
        notes.append(
            f"{source.name} has '{strata[0]}', which looks like strata. If this is a survey, add "
            f"survey: {{strata: {strata[0]}}} for standard errors that follow its design."
        )
    for names in replicate_sets(source.columns)[:1]:
        notes.append(
            f"{source.name} has {names[0]} to {names[-1]}, which look like replicate weights. To "
            "use "
            f'them, add survey: {{replicates: {{weights: "{names[0].rstrip("0123456789")}*", '
            "method: ...}}, with the method that the survey's guide gives."
        )
    return notes


def cluster_hint(given: ModelInput) -> str:
    """Very few cluster ids that recur in every stratum are probably numbered within strata."""
    needs, source, labels = given.needs, given.source, given.reader.labels(given.needs.keys)
    cluster = needs.ids.get("cluster")
    if not cluster or "stratum" in needs.ids or len(labels[cluster.key]) >= FEW_CLUSTERS:
        return ""
    others = [name for name in filter(STRATA.fullmatch, source.columns) if name != cluster.name]
    for name in others[:3] if cluster.name in source.columns else ():
        assumed, recurs = dict(source.assumed), False
        with suppress(ClusterinfError):  # a column that the spec does not use must never matter
            recurs = _recurs(source, cluster.name, name)
        source.assumed = assumed
        if recurs:
            return (
                f" The ids of '{cluster.name}' recur in every stratum of '{name}', so they are "
                f"probably numbered within strata. If so, add survey: {{strata: {name}}}."
            )
    return ""


def _recurs(source: Source, cluster: str, stratum: str) -> bool:
    names = [name for name in source.columns if name in (cluster, stratum)]
    frames = (part.load(names) for part in source.read(names, names).parts)
    pairs = pl.concat(
        pl.DataFrame({"id": frame[cluster], "stratum": frame[stratum]}).unique() for frame in frames
    )
    pairs = pairs.unique().drop_nulls()
    strata = pairs["stratum"].n_unique()
    return strata >= 3 and bool((pairs.group_by("id").len()["len"] >= 0.9 * strata).any())
