"""Warnings: a stable code for pipelines, and a message for people."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

from clusterinf.results import WarningResult

Code = Literal[
    "absent_in_parts",
    "absorbed_term",
    "always_treated",
    "ambiguous_hypothesis",
    "bootstrap_resolution",
    "calendar_codes",
    "cluster_not_droppable",
    "collinear_instrument",
    "collinear_term",
    "design_rows_dropped",
    "domain_in_few_units",
    "dominant_cluster",
    "doubtful_id",
    "doubtful_margins",
    "doubtful_replicates",
    "doubtful_row",
    "empty_cells",
    "few_clusters",
    "few_clusters_for_j_test",
    "few_clusters_for_joint_test",
    "few_clusters_for_moments",
    "few_clusters_for_test",
    "few_clusters_per_superblock",
    "few_degrees_of_freedom",
    "few_effective_clusters",
    "few_lagged_pairs",
    "few_matches",
    "few_periods",
    "few_spatial_clusters",
    "few_treated_clusters",
    "fpc_without_weights",
    "heterogeneous_clusters",
    "ids_differ_in_case",
    "ids_differ_in_spelling",
    "inexact_ids",
    "influential_cluster",
    "interval_has_gaps",
    "interval_is_empty",
    "interval_unbounded",
    "labels_differ",
    "missing_rows",
    "nearly_collinear",
    "negative_eigenvalues",
    "no_answer_code",
    "no_controls",
    "no_lagged_pairs",
    "numbers_stored_as_text",
    "one_treated_cluster",
    "partial_margin",
    "quantile_without_interval",
    "separated_rows",
    "singular_clusters",
    "skewed_statistic",
    "staggered_treatment",
    "superblocks_left_out",
    "test_not_computable",
    "tied_to_treatment",
    "too_few_lags",
    "unbalanced_panel",
    "undefined_draws",
    "undefined_statistic",
    "uneven_weights",
    "unmatched_text",
    "unused_key",
    "weak_denominator",
    "weak_instruments",
    "zero_variance",
]
CODES: tuple[str, ...] = get_args(Code)
FEW_CLUSTERS = 30  # the low end of Cameron and Miller's (2015) range of 20 to 50, with some room
# Those that say that the units are too few or too uneven, for some terms or for all.
ABOUT_UNITS: tuple[Code, ...] = (
    "few_clusters",
    "dominant_cluster",
    "few_effective_clusters",
    "one_treated_cluster",
    "few_treated_clusters",
    "influential_cluster",
    "few_degrees_of_freedom",
    "domain_in_few_units",
    "uneven_weights",
    "few_periods",
    "few_spatial_clusters",
)
# Those that say that a test may reject too often. A family inherits them from its members.
ABOUT_SIZE: tuple[Code, ...] = (
    *ABOUT_UNITS,
    "heterogeneous_clusters",
    "weak_instruments",
    "negative_eigenvalues",
    "no_lagged_pairs",
    "few_lagged_pairs",
    "too_few_lags",
    "few_clusters_for_test",
    "few_clusters_for_moments",
    "skewed_statistic",
)


class ResultWarning(NamedTuple):
    code: Code
    message: str
    terms: tuple[str, ...] = ()  # if it is about some terms only

    def result(self) -> WarningResult:
        found: WarningResult = {"code": self.code, "message": self.message}
        if self.terms:
            found["terms"] = list(self.terms)
        return found


def why_empty(warnings: Iterable[ResultWarning]) -> str:
    """Those that may explain a lack of rows, for an error, which leaves no results to hold them."""
    return " ".join(w.message for w in warnings if w.code in ("few_matches", "unmatched_text"))
