"""Bounds on input, far above real use, so that a mistake fails at once."""

import os
from pathlib import Path

from clusterinf.errors import DataError

SPEC_BYTES = 1_000_000
SPEC_DEPTH = 20
SPEC_VALUES = 100_000  # counted with YAML aliases expanded
EXPRESSION_DEPTH = 60
TERMS = 5_000
INTERACTION_ORDER = 8
REPS = 10_000_000
SIMULATION_CELLS = 10_000


def machine_memory() -> float:
    """Bytes of memory: the container's limit if it is lower than the machine's."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return float("inf")
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that would hold more double-precision numbers than the machine can."""
    needed, available = 8 * numbers, machine_memory()
    if needed > 0.8 * available:
        raise DataError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:,.0f} GB. {remedy}"
        )
