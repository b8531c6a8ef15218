"""Write households.csv: generated households in sampling units, districts and states."""

from pathlib import Path

import numpy as np
import polars as pl

STATES, DISTRICTS_A_STATE, UNITS_A_DISTRICT = 8, 4, 12


def households() -> pl.DataFrame:
    random = np.random.default_rng(2026)
    units = STATES * DISTRICTS_A_STATE * UNITS_A_DISTRICT
    sizes = np.where(random.random(units) < 0.02, 3, random.integers(12, 19, units))
    unit = np.repeat(np.arange(units), sizes)
    district = unit // UNITS_A_DISTRICT
    state, rows = district // DISTRICTS_A_STATE, len(unit)
    urban = (random.random(units) < 0.35)[unit]
    members = 1 + random.poisson(3.2, rows)
    place = 0.35 * urban + random.normal(0, 0.2, units)[unit]
    log_total = random.normal(8.9 + 0.1 * members + place, 0.4)
    # The Engel elasticity differs by state, so the superblock tests have something to find.
    elasticity = random.normal(0.75, 0.06, STATES)[state] + random.normal(0, 0.04, units)[unit]
    shock = random.normal(0, 0.06, units)[unit] + random.normal(0, 0.14, rows)
    log_food = 8.4 + elasticity * (log_total - 9.4) + 0.04 * members + shock
    chance = 1 / (1 + np.exp(0.6 - 1.1 * (log_total - 9.4) - 0.5 * urban))
    visits = random.poisson(
        0.35 * members * np.exp(0.3 * (log_total - 9.4)) * random.gamma(2, 0.5, rows)
    )
    return pl.DataFrame(
        {
            "state": np.char.add("S", (state + 1).astype(str)),
            "district": np.char.add("D", np.char.zfill((district + 1).astype(str), 2)),
            "fsu": 1001 + unit,
            "sector": np.where(urban, "urban", "rural"),
            "weight": (np.where(urban, 180, 420) * random.uniform(0.7, 1.3, units)[unit]).astype(
                int
            ),
            "hhsize": members,
            "total": np.exp(log_total).astype(int),
            "food": np.exp(np.minimum(log_food, log_total - 0.05)).astype(int),
            "insured": (random.random(rows) < chance).astype(int),
            "visits": visits,
        }
    )


if __name__ == "__main__":
    households().write_csv(Path(__file__).with_name("households.csv"))
