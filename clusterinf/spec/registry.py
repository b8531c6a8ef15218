"""What a kind of test declares about itself, and the tables of all methods together."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from clusterinf.spec.fields import Key
from clusterinf.spec.methods import EMPTY, CovarianceKind, EstimatorKind, Faults
from clusterinf.spec.types import ModelSpec


class TestKind(NamedTuple):
    code: str  # (FittedModel) -> Findings, or (FittedModel, StatedTest) -> Findings
    asked: Callable[[ModelSpec], object] = lambda model: True
    needs: type = object  # a capability. Without it the kind is passed over, and its keys refused
    each_hypothesis: bool = False
    early: bool = False  # it runs before the rest, which can then use the sums of its pass
    refusals: Callable[[ModelSpec], Faults] = lambda model: ()
    keys: Mapping[str, Key] = EMPTY  # its own, which it finds in `ModelSpec.resolved`

    def applies(self, model: ModelSpec) -> bool:
        given = not self.keys or any(key in model.resolved for key in self.keys)
        return given and model.offers(self.needs) and bool(self.asked(model))


class Methods(NamedTuple):
    estimators: Sequence[EstimatorKind]
    covariances: Mapping[str, CovarianceKind]
    tests: Sequence[TestKind]
    bootstrap_defaults: Callable[[type], Mapping[str, Any]]  # for a type of fit
