"""A mask's bits say whether uniform numbers below 2⁶³ are below its threshold."""

import numpy as np
import pytest
from scipy import stats

from ca_reference.sliced.random_bits import STREAMS, fill, fill_masks, new_streams

LIMBS = 2**18
BITS = 64 * LIMBS


def _masks(probabilities, limbs=LIMBS):
    thresholds = np.array([min(int(p * 2**63), 2**63 - 1) for p in probabilities])
    masks = np.zeros((len(thresholds), limbs), np.uint64)
    fill_masks(new_streams(np.random.default_rng(1)), thresholds, masks, limbs)
    return masks


def _ones(mask):
    return np.count_nonzero(np.unpackbits(mask.view(np.uint8)))


@pytest.mark.parametrize(
    "probabilities",
    [
        [0.01, 1 / 3, 0.6, 0.99],
        [0, 2**-63, 2e-6, 1e-5, 3e-4, 2**-11, 2**-11 + 1e-5],
        [0.5 - 1e-5, 0.5, 0.5, 0.5 + 3e-6, 0.5 + 1e-4, 0.5 + 4e-4],
        [1 - 1e-3, 1 - 1e-5, 1],
    ],
    ids=["ordinary", "tiny", "nearly equal", "nearly certain"],
)
def test_the_numbers_fall_between_any_two_thresholds_as_often_as_they_should(probabilities):
    masks = _masks(probabilities)
    assert not (masks[:-1] & ~masks[1:]).any()
    between = np.diff([0, *map(_ones, masks), BITS])
    for found, chance in zip(between, np.diff([0, *probabilities, 1]), strict=True):
        fewest, most = stats.binom.interval(1 - 1e-5, BITS, chance)
        assert fewest <= found <= most


def test_the_bits_of_a_mask_are_independent():
    bits = np.unpackbits(_masks([0.3], 2**14)[0].view(np.uint8), bitorder="little") - 0.3
    # The next lane, the same lane's next attempt, the next stream and the same stream's next draw
    for lag in (1, 8, 64, 64 * STREAMS):
        assert abs(np.mean(bits[lag:] * bits[:-lag])) < 4.5 * 0.3 * 0.7 / np.sqrt(len(bits))


def test_each_stream_is_numpys_sfc64():
    streams = new_streams(np.random.default_rng(1))
    start = streams.copy()
    bits = np.empty((2, 3 * STREAMS), np.uint64)
    for part in bits:
        fill(streams, part, len(part))
    for number in (0, STREAMS - 1):
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": start[:, number]}}
        assert bits.ravel()[number::STREAMS].tolist() == generator.random_raw(6).tolist()
