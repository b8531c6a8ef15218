"""A fit in; a covariance and its degrees of freedom out."""

from collections.abc import Callable

from clusterinf.core.fit import Fit
from clusterinf.covariance.bell_mccaffrey import cr2
from clusterinf.covariance.jackknife import cr3
from clusterinf.covariance.record import Covariance, Settings
from clusterinf.covariance.sandwich import clustered, newey_west, residual_df, white


def _classical(name: str, fit: Fit, settings: Settings) -> Covariance:
    assert fit.classical is not None
    return Covariance(name, fit.classical, residual_df(name, fit))


_METHODS: dict[str, Callable[[str, Fit, Settings], Covariance]] = {
    "cr0": clustered,
    "cr1g": clustered,
    "cr1": clustered,
    "cr2": cr2,
    "cr3": cr3,
    "hac": newey_west,
    "iid": _classical,
    "hc0": white,
    "hc1": white,
}


def covariance(name: str, fit: Fit, settings: Settings | None = None) -> Covariance:
    return _METHODS[name](name, fit, settings or Settings())
