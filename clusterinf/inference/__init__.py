"""A fitted model in; rows of tests, diagnostics and warnings out."""

from clusterinf.fits.capabilities import (
    OrdinaryLeastSquares,
    Overidentified,
    Predicting,
)
from clusterinf.fits.domains import ByDomain
from clusterinf.inference import bootstrap
from clusterinf.inference.margins import rules as margin_rules
from clusterinf.inference.pairings import (
    arms_refusals,
    finer_refusals,
    independence_refusals,
    permutation_refusals,
)
from clusterinf.spec.fields import FLAG, TEXT, TEXTS, Key, MapOf
from clusterinf.spec.registry import TestKind
from clusterinf.spec.resampling import FINER_CLUSTER

# They run in this order. Neighbours that take each hypothesis go through the hypotheses together.
TESTS = (
    TestKind("inference.bootstrap.tests.of_coefficients", lambda model: model.bootstrap),
    TestKind("inference.hypotheses.wald_tests", each_hypothesis=True),
    TestKind(
        "inference.bootstrap.tests.of_hypothesis",
        bootstrap.requests,
        each_hypothesis=True,
        refusals=bootstrap.refusals,
    ),
    TestKind(
        "inference.permutation.run.permutation_test",
        lambda model: any(test.permutation for test in model.tests),
        each_hypothesis=True,
        refusals=permutation_refusals,
    ),
    TestKind(
        "inference.instruments.anderson_rubin.anderson_rubin",
        lambda model: model.kind.instruments == "required" and not model.imputations,
        each_hypothesis=True,
    ),
    TestKind(
        "inference.margins.averages.margins",
        needs=Predicting,
        refusals=margin_rules.refusals,
        keys={"margins": Key(TEXTS, "Columns whose average marginal effects are wanted.")},
    ),
    TestKind(
        "inference.arms.arm_means",
        needs=Predicting,
        refusals=arms_refusals,
        keys={"arms": Key(TEXTS, "The regressors that say which arm of a trial a row is in.")},
    ),
    TestKind(
        "inference.functions.estimates",
        keys={"estimates": Key(MapOf(TEXT), "Functions of the coefficients: name and expression.")},
    ),
    TestKind(
        "inference.independence.independence_tests",
        lambda model: model.resolved["independence"],
        needs=ByDomain,
        refusals=independence_refusals,
        keys={"independence": Key(FLAG, "Test each category against the domains (Rao-Scott).")},
    ),
    TestKind(
        "inference.instruments.first_stages.j_test",
        lambda model: not (model.survey or model.imputations),
        Overidentified,
    ),
    TestKind(
        "inference.instruments.first_stages.first_stages",
        lambda model: model.formula and model.formula.endogenous,
    ),
    TestKind(
        "inference.instruments.rank_tests.weak_instruments",
        lambda model: model.formula and model.formula.endogenous,
    ),
    TestKind("inference.superblocks.tests.superblock_tests", lambda model: model.superblock),
    TestKind(
        "inference.finer.finer_tests",
        needs=OrdinaryLeastSquares,
        refusals=finer_refusals,
        keys={"finer_cluster": FINER_CLUSTER},
    ),
    TestKind(
        "inference.diagnostics.run.diagnose_clusters",
        lambda model: model.cluster and not (model.survey or model.offers(ByDomain)),
        early=True,
    ),
    TestKind(
        "inference.diagnostics.staggered.diagnose_adoption",
        lambda model: model.kind.absorbs and model.kind.instruments == "refused",
    ),
    TestKind(
        "inference.diagnostics.design.diagnose_design",
        lambda model: model.survey or model.offers(ByDomain),
    ),
)
