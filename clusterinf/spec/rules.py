"""Which estimators, covariances and bootstraps go together. The rest are refused, with reasons."""

from collections import Counter
from collections.abc import Iterator

from clusterinf.errors import counted, listing
from clusterinf.language.tree import names_in
from clusterinf.spec.document import Problems
from clusterinf.spec.keys import UNCLUSTERED
from clusterinf.spec.types import BootstrapOptions, ModelSpec

WILD_ESTIMATORS = ("ols", "iv", "mean_group")
LINEAR_ESTIMATORS = ("ols", "iv", "gmm")
_NO_TWO_WAY_FORM = {
    "cr2": "it corrects each cluster's residuals by that cluster's own leverage",
    "cr3": "it leaves out one cluster of one kind at a time",
    "hac": "it takes clusters as independent and follows each through time",
}
Faults = Iterator[tuple[str, str]]  # the key at fault, and the message


def check_model(model: ModelSpec, faulty: set[str], problems: Problems) -> None:
    """`faulty` keys were reported already, so what follows from their absence is not."""
    if "model" in faulty:
        return
    for rule in (_required_keys, _formula, _parameters, _clusters, _covariances):
        for key, message in rule(model):
            if key not in faulty and not (key == "cluster" and "vcov" in faulty):
                problems.add(model.places[key], message)
    uses = [(test.bootstrap, test.place) for test in model.tests]
    for options, place in [(model.bootstrap, model.places["bootstrap"]), *uses]:
        if options and "cluster" not in faulty and (reason := _bootstrap(model, options)):
            problems.add(place, reason)
    repeated = {name for name, count in Counter(t.name for t in model.tests).items() if count > 1}
    for test in model.tests:
        if test.name in repeated:
            problems.add(test.place, f"two tests are named '{test.name}'. Give each a 'name'.")


def _required_keys(model: ModelSpec) -> Faults:
    if model.estimator == "mle":
        required = ["loglik", "parameters"]
    else:
        required = ["parameters"] if "moments" in model.resolved else ["formula"]
    for key in required:
        if not model.resolved.get(key):
            other = " (or 'moments')" if model.estimator == "gmm" and key == "formula" else ""
            yield key, f"model: {model.estimator} needs '{key}'{other}."
    if "hac" in model.vcov and model.time is None:
        yield "time", "vcov: hac needs 'time', the column of periods."


def _formula(model: ModelSpec) -> Faults:
    formula, estimator = model.formula, model.estimator
    if formula is None:
        return
    if formula.endogenous and estimator not in ("iv", "gmm"):
        yield (
            "formula",
            f"the formula has instruments, which {estimator} cannot use. Set model: iv.",
        )
    if estimator == "iv" and not formula.endogenous:
        yield "formula", "model: iv needs instruments, as in 'y ~ x | endog ~ z1 + z2'."
    if formula.effects and estimator not in LINEAR_ESTIMATORS:
        dummies = " + ".join(":".join(f"C({c})" for c in effect) for effect in formula.effects)
        yield (
            "formula",
            f"{estimator} cannot absorb fixed effects. Write them as dummies with C(): {dummies}.",
        )


def _parameters(model: ModelSpec) -> Faults:
    if not (model.equations and model.parameters):
        return
    used = names_in(*(equation.node for equation in model.equations))
    if idle := [name for name in model.parameters if name not in used]:
        yield (
            "parameters",
            f"the parameter {listing(idle)} is not identified, as no expression uses it. "
            "Use it or remove it.",
        )
    instruments = names_in(*(z.node for moment in model.moments for z in moment.instruments))
    if inside := [name for name in instruments if name in model.parameters]:
        yield "moments", f"an instrument cannot hold the parameter {listing(inside)}."
    count = sum(len(moment.instruments) or 1 for moment in model.moments)
    if model.moments and count < len(model.parameters):
        yield (
            "moments",
            f"{counted(count, 'moment')} cannot identify {len(model.parameters)} parameters "
            f"({listing(list(model.parameters))}). Add moments or instruments.",
        )


def _clusters(model: ModelSpec) -> Faults:
    if not model.cluster:
        if model.estimator == "mean_group" or model.min_cluster_size > 1:
            yield "cluster", "this model needs 'cluster', the column of cluster ids."
        elif any(name not in UNCLUSTERED for name in model.vcov):
            yield "cluster", "name the 'cluster' column, or set vcov to iid, hc0 or hc1."
    if len(model.cluster) > 2 or len(set(model.cluster)) < len(model.cluster):
        yield "cluster", "'cluster' takes one id, or two different ones for two-way clustering."
    if model.min_superblock_size > 1 and not model.superblock:
        yield "superblock", "'min_superblock_size' needs 'superblock'."
    if len(model.cluster) == 2 and model.estimator == "mean_group":
        yield (
            "cluster",
            "mean_group has no two-way form: it averages one estimate a cluster. "
            "For one id made of two columns write a:b.",
        )
    elif len(model.cluster) == 2 and model.min_cluster_size > 1:
        yield "min_cluster_size", "'min_cluster_size' has no two-way form: a row has two clusters."


def _covariances(model: ModelSpec) -> Faults:
    for name in model.vcov:
        if len(model.cluster) == 2 and name in _NO_TWO_WAY_FORM:
            yield "vcov", f"vcov: {name} has no two-way form: {_NO_TWO_WAY_FORM[name]}. Use cr1."
        elif name == "cr2" and model.estimator != "ols":
            yield "vcov", f"vcov: cr2 is defined for ols, not {model.estimator}. Use cr3."
        elif model.estimator == "mean_group" and name in ("hac", *UNCLUSTERED):
            yield (
                "vcov",
                f"vcov: {name} is for pooled models; the variance of mean_group comes from its "
                "clusters' estimates. Use cr1.",
            )
        elif name == "iid" and model.moments:
            yield "vcov", "moments have no classical covariance. Use hc0 for independent rows."


def _bootstrap(model: ModelSpec, options: BootstrapOptions) -> str | None:
    if not model.cluster:
        return "the bootstrap draws one weight a cluster, so it needs 'cluster'."
    if len(model.cluster) == 2:
        return (
            "the bootstrap has no two-way form here: it draws one weight for each independent "
            "cluster. Cluster one way, or set bootstrap: false."
        )
    if options.method == "wild" and model.estimator not in WILD_ESTIMATORS:
        return f"{model.estimator} has no residuals for a wild bootstrap. Use method: score."
    if options.variant != 11 and (model.estimator, options.method) != ("ols", "wild"):
        return f"variant {options.variant} is for the wild bootstrap of ols. Use variant 11."
    return None
