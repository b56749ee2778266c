import numpy as np
from numba import njit
from scipy import stats

from ca_reference.random_stream import choose, draw, exponential, new_stream


@njit
def _draws(state, count):
    stream = (state[0], state[1], state[2], state[3])
    values = np.empty(count, np.uint64)
    for k in range(count):
        values[k], stream = draw(stream)
    return values


@njit
def _waits(count):
    stream = new_stream(1, 0)
    values = np.empty(count)
    for k in range(count):
        values[k], stream = exponential(stream)
    return values


def test_the_generator_is_numpys_sfc64():
    generator = np.random.SFC64(5)
    ours = _draws(generator.state["state"]["state"], 1000)
    np.testing.assert_array_equal(ours, generator.random_raw(1000))


def test_choose_splits_the_full_product():
    bits = 0xFEDCBA9876543210
    count = 1_234_567
    halves = njit(lambda a, b: choose(a, b))(np.uint64(bits), np.uint64(count))
    assert halves == divmod(bits * count, 2**64)


def test_waiting_times_are_exponential_out_into_the_tail():
    edges = np.concatenate([np.arange(0, 10.01, 0.05), [np.inf]])
    counts, _ = np.histogram(_waits(10_000_000), edges)
    assert stats.chisquare(counts, -np.diff(np.exp(-edges)) * counts.sum()).pvalue > 1e-3


def test_neighbouring_seeds_and_replicas_give_unrelated_streams():
    first = [
        [_draws(np.array(new_stream(seed, replica), np.uint64), 1)[0] for replica in range(100)]
        for seed in range(100)
    ]
    u = np.array(first) / 2.0**64
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    for one, other in [(u[1:], u[:-1]), (u[:, 1:], u[:, :-1])]:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.04  # 4 / √10,000
