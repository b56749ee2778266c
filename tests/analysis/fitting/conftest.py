import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc


@pytest.fixture
def invasion():
    """Plain exclusion from a source: ρ = erfc(x/√(4Dt)) with D = 1/4."""
    t, x = (a.ravel() for a in np.meshgrid([200.0, 800.0], np.arange(2, 90, 3.0), indexing="ij"))
    return pd.DataFrame({"t": t, "x": x, "rho": erfc(x / np.sqrt(t))})


@pytest.fixture
def wave():
    """Plain exclusion between walls at 0 and 52: one cosine that decays with D = 1/4."""
    t, x = (a.ravel() for a in np.meshgrid([0, 300.0, 900], np.arange(1, 52, 2.0), indexing="ij"))
    k = np.pi / 52
    return pd.DataFrame({"t": t, "x": x, "rho": 0.5 + 0.4 * np.cos(k * x) * np.exp(-k * k * t / 4)})


@pytest.fixture
def small_wave():
    """A small cosine on a layer of the gap rule, which decays with the mean-field D of that layer.

    Every row states an error of 0.0005, and has none.
    """

    def table(level, p=0.8):
        D = (1 - p + (2 * p - 1) * (1 - (1 - level) ** 2)) / 4
        t, x = (a.ravel() for a in np.meshgrid([0, 300.0, 900], np.arange(0.5, 26), indexing="ij"))
        k = np.pi / 26
        rho = level + 0.02 * np.cos(k * x) * np.exp(-k * k * D * t)
        return pd.DataFrame({"t": t, "x": x, "rho": rho, "rho_err": 0.0005})

    return table
