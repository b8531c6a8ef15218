"""What a design of sizes.py is, and the half of them on which the gauge's thresholds were set."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import size_data as data
from size_data import CONTROLS, LEADS

Spec = dict[str, Any]


class Advice(NamedTuple):
    name: str
    spec: Spec  # changes to the design's
    test: str = "wald"  # the kind of row to read then
    terms: Sequence[str] = ()  # in place of the design's


class Design(NamedTuple):
    name: str
    draw: Callable[[data.Random, float], data.Columns]
    spec: Spec
    effect: float  # the true value of each of `terms`
    terms: Sequence[str] = ("x",)  # or none, for a test that the model adds by itself
    test: str = "wald"  # the kind of its row, or "compare"
    null: float = 0  # power is against this value
    advice: Sequence[Advice] = ()


def of(generator: Callable[..., data.Columns]) -> Callable[..., Any]:
    """Fixes a generator's arguments after the first two."""
    return lambda *args, **keys: lambda random, effect: generator(random, effect, *args, **keys)


section, ratio, panel, staggered = map(
    of, (data.cross_section, data.ratio, data.panel, data.staggered)
)
instrumented, two_way, common_shocks, spatial = map(
    of, (data.instrumented, data.two_way, data.common_shocks, data.spatial)
)
own_slopes, surveyed, crossed, placebo, resampled = map(
    of, (data.own_slopes, data.surveyed, data.crossed, data.placebo, data.resampled)
)


def iv(model: str, count: int) -> Spec:
    return {"model": model, "formula": "y ~ 1 | x ~ " + " + ".join(f"z{j}" for j in range(count))}


def did(formula: str = "y ~ 1", **keys: Any) -> Spec:
    own = {"unit": "g", "time": "t", "first_treated": "adopted"}
    return {"model": "did", "formula": formula, "did": own | keys}


def wide(controls: int, outcome: str = "y") -> Spec:
    return {"formula": f"{outcome} ~ x + {' + '.join(CONTROLS[:controls])}"}


def events(leads: int) -> Spec:
    return {"formula": f"y ~ x + {' + '.join(LEADS[:leads])} | g + t"}


def two_models(controls: int) -> Spec:
    return {"models": [{"name": name, **wide(controls, name)} for name in ("y", "other")]}


def differences(controls: int) -> list[str]:
    return [f"y[{term}] - other[{term}]" for term in CONTROLS[:controls]]


def mean(variable: str, model: str = "mean", **keys: Any) -> Spec:
    return {"model": model, "variables": [variable], **keys}


def summary(statistic: str) -> Spec:
    return {"model": "summary", "statistics": [statistic]}


def conley(km: float) -> Spec:
    place = {"latitude": "lat", "longitude": "lon", "km": km}
    return OLS | {"cluster": None, "vcov": "conley", "conley": place}


OLS, EFFECTS = {"formula": "y ~ x"}, {"formula": "y ~ x | g + t"}
HAC, TWO_WAY = OLS | {"vcov": "hac", "time": "t"}, OLS | {"cluster": ["g", "t"]}
DK = OLS | {"vcov": "dk", "time": "t", "cluster": None}
POISSON = {"model": "poisson", "formula": "count ~ x"}
POISSON_EFFECTS = {"model": "poisson", "formula": "count ~ x | g + t"}
LOGIT = {"model": "logit", "formula": "binary ~ x"}
MEAN_GROUP = OLS | {"model": "mean_group"}
SUPERBLOCKS = MEAN_GROUP | {"superblock": "block"}
SURVEY = {"weights": "mild", "survey": {"strata": "stratum"}}
FAY = {
    "cluster": None,
    "weights": "mild",
    "survey": {"replicates": {"weights": "rep*", "method": "fay", "fay": 0.5}},
}
DOMAIN = mean("y", over=["inside"])
RAO_SCOTT = mean("C(y)", over=["inside"], independence=True) | SURVEY

COHORTS = staggered({4: 20, 6: 20, 8: 20, 0: 40})
Event = partial(Design, terms=["event[1]"])

# fmt: off
DOUBTFUL = [
    Design("`hac`, 35 units, 30 periods, autocorrelation 0.95",
           panel(35, 30, 0.95), HAC, 0.3),
    Design("`hac`, the same with 0.7", panel(35, 30, 0.7), HAC, 0.12),
    Design("`hac`, 6 units, 150 periods, 0.85", panel(6, 150, 0.85), HAC, 0.2),
    Design("`dk`, 100 periods, autocorrelation 0.85",
           common_shocks(100, 0.85), DK, 0.3),
    Design("Nine leads jointly, 14 of 40 treated",
           panel(40, 13, 0.5, 14, moved=9), events(9), 1.2, LEADS),
    Design("The same under `cr3`",
           panel(40, 13, 0.5, 14, moved=9), events(9) | {"vcov": "cr3"}, 1.2, LEADS),
    Design("Six slopes jointly, 50 clusters",
           section(50, share=0.6, moved=6), wide(6), 0.1, CONTROLS[:6]),
    Design("Two-step `gmm`, 12 instruments, 45 clusters",
           instrumented(45, 12, 1), iv("gmm", 12), 0.15),
    Design("Two-step `gmm`, 10 instruments, 90 clusters",
           instrumented(90, 10, 1), iv("gmm", 10), 0.1),
    Design("`iv`, 8 cluster-level instruments, 60 clusters",
           instrumented(60, 8, 0.6, share=1), iv("iv", 8), 0.3),
    Design("`poisson`, lognormal effects, cluster-level regressor, 40 clusters",
           section(40, share=1, skewed="y"), POISSON, 0.5),
    Design("`poisson`, lognormal effects, 10 of 55 treated",
           section(55, treated=10, skewed="y"), POISSON, 1),
    Design("`logit`, 16% ones, 8 of 40 treated",
           section(40, treated=8, skewed="y"), LOGIT, 1),
    Design("Lognormal outcome, 10 of 50 treated",
           section(50, treated=10, skewed="y"), OLS, 2),
    Design("Lognormal cluster-level regressor, 80 clusters",
           section(80, share=1, skewed="x"), OLS, 0.1),
    Design("Lognormal weights, 25 of 50 treated",
           section(50, treated=25), OLS | {"weights": "w"}, 0.6),
    Design("Lognormal sizes, cluster-level regressor, 60 clusters",
           section(60, share=1, uneven=0.8), OLS, 0.25),
    Design("Seven cluster-level regressors, 35 clusters",
           section(35, share=1), wide(6), 0.3),
    Design("Two-way, 40 by 30, 4 of the 30 treated", two_way(40, 30, 4), TWO_WAY, 0.9),
    Design("`did`, all leads jointly, cohorts of 1 to 13 units",
           staggered({6: 1, 7: 13, 8: 4, 9: 2, 10: 1, 0: 29}), did(), 1, terms=[]),
    Design("Survey, six slopes jointly, 40 units",
           section(40, share=0.8, moved=6), wide(6) | SURVEY, 0.14, terms=CONTROLS[:6]),
    Design("Survey, a programme in 6 of 60 units", section(60, treated=6), OLS | SURVEY, 0.8),
    Design("Survey, 50 very uneven units", section(50, share=1, uneven=1.3), OLS | SURVEY, 0.35),
    Design("Replicates, a domain in 4 of 30 strata",
           surveyed(30, domain=4, replicates=True), DOMAIN | FAY, 0.6, terms=["y@inside[1]"]),
    Design("Survey, a share of 0.7% in 900 rows",
           surveyed(30), mean("event") | SURVEY, 0.007, terms=["event"], null=0.025),
    Design("Survey, a lognormal mean, 40 units",
           surveyed(20, skew=2.4), mean("amount") | SURVEY, 1, terms=["amount"], null=2),
    Design("Survey, a lognormal total, 60 units",
           surveyed(30, skew=2), mean("amount", "total") | SURVEY | {"weights": "unit_total"}, 1,
           terms=["amount"], null=2),
    Design("Real: mean of squared spending, 40 communes",
           resampled("vietnam", "commune", "exp(2 * lntotal)", 40), mean("amount"), 1,
           terms=["amount"], null=2),
    Design("`compare`, six terms, 40 clusters",
           section(40, share=0.6, moved=6), two_models(6), 0.18, differences(6), "compare"),
    Design("Anderson–Rubin, 10 instruments, 50 clusters",
           instrumented(50, 10, 0.5), iv("iv", 10), 0.6, test="anderson_rubin"),
    Design("Superblock Z, 6 of 40 clusters, unequal noise",
           own_slopes(6, 40, 0.8), SUPERBLOCKS, 0.3, terms=[], test="superblock"),
    Design("A ratio with a weak denominator, 60 clusters",
           ratio(60, 0.08), wide(1), 3, terms=["x / c0"]),
    Design("Real: `poisson` with effects, employment, 24 of 48 states",
           placebo("produc", "state", "emp", 24, "year"), POISSON_EFFECTS, 0.12),
    Design("Real: homicides with effects, 8 of 50 states",
           placebo("castle", "sid", "homicide", 8, "year"), EFFECTS, 0.7),
    Design("`dk`, 70 periods, autocorrelation 0.75", common_shocks(70, 0.75), DK, 0.25),
    Event("`did`, cohorts of 3 and 4 in 45", staggered({5: 3, 7: 4, 0: 38}), did(), 1.2),
    Design("Rao–Scott, a domain in 4 of 30 strata",
           crossed(30, 4), RAO_SCOTT, 0.8, terms=[], test="independence"),
    Design("`conley`, 400 places within 330 km, cut off at 80", spatial(400, 3), conley(80), 0.25),
]

HEALTHY = [
    Design("`ols`, 50 clusters", section(50), OLS, 0.15),
    Design("`ols`, seven regressors, 60 clusters", section(60), wide(6), 0.12),
    Design("`ols`, 20 of 40 treated", section(40, treated=20), OLS, 0.5),
    Design("`ols`, cluster-level regressor, 100 clusters", section(100, share=1), OLS, 0.15),
    Design("Three slopes jointly, 100 clusters",
           section(100, moved=3), wide(6), 0.07, terms=CONTROLS[:3]),
    Design("Differences in differences, 25 of 50 treated", panel(50, 10, 0.5, 25), EFFECTS, 0.6),
    Event("`did`, three cohorts of 20 in 100", COHORTS, did(), 0.5),
    Event("The same `did`, with a covariate", COHORTS, did("y ~ x"), 0.5),
    Event("The same `did`, by imputation", COHORTS, did(method="imputation"), 0.5),
    Design("The same `did`, its leads jointly", COHORTS, did(), 0.5, terms=[]),
    Design("`hac`, 35 units, 30 periods, autocorrelation 0.3", panel(35, 30, 0.3), HAC, 0.08),
    Design("`iv`, 2 instruments, 60 clusters", instrumented(60, 2, 1), iv("iv", 2), 0.12),
    Design("Two-step `gmm`, 3 instruments, 100 clusters",
           instrumented(100, 3, 1), iv("gmm", 3), 0.1),
    Design("`dk`, 200 periods, autocorrelation 0.3", common_shocks(200, 0.3), DK, 0.1),
    Design("`logit`, 60 clusters", section(60), LOGIT, 0.25),
    Design("`poisson`, 60 clusters", section(60), POISSON, 0.1),
    Design("`poisson`, 15 of 60 treated", section(60, treated=15), POISSON, 0.35),
    Design("`logit`, 16% ones, 20 of 100 treated",
           section(100, treated=20, skewed="y"), LOGIT, 0.7),
    Design("Two-way, 40 by 40", two_way(40, 40), TWO_WAY, 0.12),
    Design("Survey, a slope, 60 units", section(60), OLS | SURVEY, 0.12),
    Design("Survey, a share of 30%, 60 units",
           surveyed(30), mean("event") | SURVEY, 0.3, terms=["event"], null=0.37),
    Design("Replicates, a mean, 30 strata",
           surveyed(30, replicates=True), mean("y") | FAY, 0.2, terms=["y"]),
    Design("`summary`, a median, 60 units",
           surveyed(30), summary("median(y)") | SURVEY, 0.2, terms=["median(y)"]),
    Design("`compare`, one term, 60 clusters",
           section(60, moved=1), two_models(1), 0.2, terms=differences(1), test="compare"),
    Design("`mean_group`, 40 clusters", own_slopes(1, 40), MEAN_GROUP, 0.3),
    Design("`conley`, 600 places within 1,650 km, cut off at 80",
           spatial(600, 15), conley(80), 0.12),
    Design("Real: log food spending, 97 of 194 communes",
           placebo("vietnam", "commune", "lnrlfood", 97), OLS, 0.12),
]
# fmt: on
