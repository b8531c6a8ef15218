"""Designs for sizes.py whose warnings recommend a method, each with the methods recommended."""

from size_designs import (
    DOMAIN,
    LOGIT,
    OLS,
    SURVEY,
    TWO_WAY,
    Advice,
    Design,
    conley,
    did,
    instrumented,
    iv,
    mean,
    section,
    spatial,
    staggered,
    surveyed,
    two_way,
)  # fmt: skip

CR1, CR2, CR3 = (Advice(f"`{name}`", {"vcov": name}) for name in ("cr1", "cr2", "cr3"))
DRAWN = Advice("bootstrap", {"bootstrap": {"reps": 399}}, "bootstrap")
BY_ROW = Advice("bootstrap by row", {"bootstrap": {"reps": 399, "cluster": "none"}}, "bootstrap")
PERMUTED = Advice("permutation", {"permutation": {"treatment": "x", "reps": 399}}, "permutation")
AS_OLS = PERMUTED._replace(name="`ols` with permutation", spec=PERMUTED.spec | {"model": "ols"})
ANDERSON_RUBIN = Advice("Anderson–Rubin", {}, "anderson_rubin")
WIDER = {"derive": {"inside": "1 * (stratum < 15)"}}
MERGED, WIDENED = Advice("merged domains", WIDER), Advice("a wider subpopulation", WIDER)
# The effect grows, and its mean over the treated rows is 29/18 of the design's.
BY_DID = Advice("`did`", did(), terms=["ATT * 18 / 29"])
REGIONS = OLS | {"derive": {"g": "10 * floor(lat) + floor(lon)"}, "cluster": "g", "conley": None}
BY_REGION = [
    each._replace(name=f"regions with {each.name}", spec=REGIONS | {"vcov": "cr1"} | each.spec)
    for each in (CR2, DRAWN)
]
WINDOW = Advice("`window: [-3, 2]`", did(window=[-3, 2]))
USUAL = [CR2, DRAWN, CR3]

# fmt: off
DOUBTFUL = [
    Design("12 uneven clusters", section(12, share=0.8, uneven=0.6), OLS, 0.5, advice=USUAL),
    Design("35 clusters, the largest dominant",
           section(35, share=0.8, uneven=1.5), OLS, 0.4, advice=USUAL),
    Design("4 of 40 treated", section(40, treated=4), OLS, 0.9, advice=[CR2, DRAWN]),
    Design("1 of 40 treated", section(40, treated=1), OLS, 1.5, advice=[PERMUTED, BY_ROW]),
    # With no effect, since a change in the log odds is not the same change in every probability.
    Design("`logit`, 2 of 40 treated", section(40, treated=2), LOGIT, 0, null=2, advice=[AS_OLS]),
    Design("`logit`, 15 clusters", section(15, share=0.8), LOGIT, 0.7, advice=USUAL),
    Design("`iv`, 15 clusters", instrumented(15, 2, 1, share=0.8), iv("iv", 2), 0.5, advice=USUAL),
    Design("`iv`, weak instruments",
           instrumented(60, 3, 0.06), iv("iv", 3), 1, advice=[ANDERSON_RUBIN]),
    Design("`gmm`, 20 clusters", instrumented(20, 3, 1), iv("gmm", 3), 0.25, advice=[DRAWN, CR3]),
    Design("Two-way, 30 by 8", two_way(30, 8), TWO_WAY, 0.3, advice=[CR3, DRAWN]),
    Design("`did`, leads jointly, cohorts of 1 to 13",
           staggered({6: 1, 7: 13, 8: 4, 9: 2, 10: 1, 0: 29}), did(), 1, terms=[], advice=[WINDOW]),
    Design("`iv`, 8 cluster-level instruments", instrumented(60, 8, 0.6, share=1), iv("iv", 8), 0.3,
           advice=[ANDERSON_RUBIN]),
    Design("A domain in 2 of 30 strata", surveyed(30, domain=2), DOMAIN | SURVEY, 0.6,
           terms=["y@inside[1]"], advice=[MERGED]),
    Design("A subpopulation in 2 of 30 strata", surveyed(30, domain=2),
           mean("y") | SURVEY | {"filter": "inside == 1"}, 0.6, terms=["y"], advice=[WIDENED]),
    Design("Two-way effects, staggered adoption", staggered({3: 30, 7: 30, 0: 15}),
           {"formula": "y ~ law | g + t"}, 1, terms=["law * 18 / 29"], advice=[BY_DID]),
    Design("`conley`, 80 km in a square of 330",
           spatial(400, 3), conley(80), 0.25, advice=BY_REGION),
]
# fmt: on
