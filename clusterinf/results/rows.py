"""The rows of results.json: coefficients, tests, the members of families, and warnings."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

Json = dict[str, Any]
Number = float | None
Interval = tuple[Number, Number]


class WarningResult(TypedDict):
    """A stable code for pipelines, and a message for people."""

    code: str
    message: str
    terms: NotRequired[list[str]]  # if it is about some terms only


class Correction(TypedDict):
    """A sounder p-value and interval, for a row whose own are in doubt."""

    method: str
    df: Number  # of t, or the second of F
    p_value: Number
    conf_low: Number
    conf_high: Number
    set: NotRequired[str]  # these two as in `Details`, if the set need not be one interval
    pieces: NotRequired[Sequence[Interval]]


class CoefficientResult(TypedDict):
    """One term under one covariance."""

    term: str
    vcov: str
    estimate: Number
    std_error: Number
    statistic: Number
    df: Number
    p_value: Number
    conf_low: Number
    conf_high: Number
    bootstrap_p_value: NotRequired[Number]
    bootstrap_conf_low: NotRequired[Number]
    bootstrap_conf_high: NotRequired[Number]
    corrected: NotRequired[Correction]
    no_correction: NotRequired[bool]  # the row is in doubt, and no sounder test is known
    design_effect: NotRequired[Number]
    missing_information: NotRequired[Number]  # if it is pooled over imputations
    # Means and totals
    logit_conf_low: NotRequired[Number]
    logit_conf_high: NotRequired[Number]
    variable: NotRequired[str]
    domain: NotRequired[dict[str, str]]
    n_obs: NotRequired[int]
    weighted_n: NotRequired[Number]
    cv: NotRequired[Number]
    korn_graubard_conf_low: NotRequired[Number]
    korn_graubard_conf_high: NotRequired[Number]
    reliability: NotRequired[str]
    binomial_variance: NotRequired[Number]  # of a standardised share, in a simple random sample


class Contributor(TypedDict):
    """A superblock's share of Q."""

    superblock: str
    share: Number


class Details(TypedDict, total=False):
    """What only some kinds of test report."""

    alternative: str
    models: list[str]
    missing_information: Number
    # Bootstraps and confidence sets
    method: str
    scheme: str
    reps: int
    enumerated: bool
    ties: int
    mc_error: Number
    weights: str
    impose_null: bool
    studentize: bool
    variant: int
    set: str
    pieces: Sequence[Interval]
    cluster: str  # the level of a bootstrap's weights, or the finer level under test
    # Permutation tests
    treatment: str
    within: str | None
    p_coefficient: Number
    # Tests of a finer level of clustering
    term: str
    p_asymptotic: Number
    # Tests of independence
    pearson: Number
    # First stages and Anderson-Rubin
    conditional_f: Number
    values: dict[str, Number]
    bootstrap_p_value: Number
    bootstrap_set: str
    bootstrap_pieces: Sequence[Interval]
    # Superblocks
    t_sb: Number
    n_superblocks: int
    p_upper: Number
    advice: str
    p_sign: Number
    p_shuffle: Number
    contributors: list[Contributor]


class TestResult(TypedDict):
    """One test. With one restriction, the estimate is its left side minus its right."""

    name: str
    kind: str
    vcov: str | None
    estimate: Number
    std_error: Number
    statistic: Number
    df: int | Number
    df_denom: Number
    p_value: Number
    conf_low: Number
    conf_high: Number
    details: Details
    corrected: NotRequired[Correction]
    no_correction: NotRequired[bool]  # the row is in doubt, and no sounder test is known


class FamilyResult(TypedDict):
    """One member of a family: the two-sided test that a model's term is 0."""

    family: str
    model: str
    term: str
    estimate: Number
    std_error: Number
    p_value: Number
    p_bootstrap: Number
    p_holm: Number
    p_bh: Number
    p_romano_wolf: Number
    band_low: Number
    band_high: Number
