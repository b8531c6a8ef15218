"""Short arrays reach polars by another way than long ones, and must come out the same."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_series_equal

from clusterinf.formats.from_arrays import series_of


@pytest.mark.parametrize("length", [0, 3, 3_000])
@pytest.mark.parametrize("values", [[0.1, -np.inf, 5e-324], [1.0, np.nan, 2.0], [0, -1, 2**62]])
def test_a_column_is_what_polars_would_make(values, length):
    array = np.resize(values, 2 * length)[::2]
    expected = pl.Series("x", array, nan_to_null=True)
    assert_series_equal(series_of(array, "x"), expected, check_exact=True)
