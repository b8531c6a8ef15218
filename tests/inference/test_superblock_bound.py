"""A bound spares Q's shuffles their exact values only when it changes no count."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from clusterinf.inference.superblock_statistics import Layout, RobustTest

SIZES = np.array([12, 400, 400, 1_100])


def robust_test(gap, terms, tails=30, seed=0, leading=()):
    random = np.random.default_rng(seed)
    means = np.repeat(gap * random.standard_normal((len(SIZES), terms)), SIZES, axis=0)
    return RobustTest(means + random.standard_t(tails, (*leading, *means.shape)), Layout(SIZES))


@settings(max_examples=40)
@given(
    st.sampled_from([0, 0.1, 0.3, 3]),
    st.integers(1, 4),
    st.sampled_from([1, 30]),
    st.integers(0, 999),
    st.sampled_from([(), (2,)]),
)
def test_the_counts_are_the_same_with_the_bound(gap, terms, tails, seed, leading):
    test, counts = robust_test(gap, terms, tails, seed, leading), []
    for tried in (True, False):
        test._try_bound = tried
        counts.append(test.counts((seed,), 30).tolist())
    assert counts[0] == counts[1]


def test_superblocks_far_apart_need_only_the_bound():
    test = robust_test(1, 3)
    assert not test.counts((0,), 200).any()
    assert test._try_bound


def test_alike_superblocks_do_not_try_it():
    assert not robust_test(0, 3)._try_bound
