"""The limit of exp(Q t) p for generators of any structure, against the dense exponential."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from ca_reference import long_time_limit as module


@pytest.mark.parametrize("eliminated_first", [0, 100], ids=["by Krylov", "by elimination"])
def test_the_limit_holds_for_random_chains_with_several_closed_classes(
    eliminated_first, monkeypatch
):
    monkeypatch.setattr(module, "_ELIMINATED_FIRST", eliminated_first)
    monkeypatch.setattr(module, "_MOST_ELIMINATED", eliminated_first)
    random = np.random.default_rng(1)
    size = 24
    steady_states = set()
    for _ in range(30):
        # So few transitions leave absorbing states, cycles and parts that are not connected.
        rates = random.uniform(0.5, 2, (size, size)) * (random.random((size, size)) < 0.07)
        Q = rates - np.diag(rates.sum(axis=0))
        p = random.random(size) * (random.random(size) < 0.6)
        p /= p.sum()
        limit = module.long_time_limit(sparse.csr_array(Q), p, lambda: None)
        np.testing.assert_allclose(limit, expm(Q * 1e4) @ p, rtol=0, atol=1e-9)
        steady_states.add(size - np.linalg.matrix_rank(Q))
    assert max(steady_states) > 4
