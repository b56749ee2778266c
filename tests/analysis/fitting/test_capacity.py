"""A table may give its densities per square of another unit than that of its positions."""

import numpy as np
import pandas as pd
import pytest

import analysis
import hydro

#: A full layer in cells per mm², and a lone cell's diffusivity in µm²/h.
FULL = 2000
DIFFUSIVITY = 600


@pytest.mark.parametrize(
    ("area", "full", "capacity", "converted"),
    [
        ("mm", FULL, FULL, True),
        ("mm", FULL, FULL * 1e-6, False),
        ("cm", FULL * 100, FULL * 100, True),
    ],
)
def test_the_capacity_may_be_in_the_files_unit_or_in_that_of_x(
    tmp_path, area, full, capacity, converted
):
    t, x = (a.ravel() for a in np.meshgrid([0, 24, 72], np.arange(25, 1000, 50), indexing="ij"))
    k = np.pi / 1000  # the slowest mode of diffusion between walls at 0 and 1000 µm
    rho = 0.5 + 0.4 * np.cos(k * x) * np.exp(-DIFFUSIVITY * k**2 * t)
    columns = {"t (h)": t, "x (µm)": x, f"Density (cells/{area}²)": full * rho}
    pd.DataFrame(columns).to_csv(tmp_path / "assay.csv", index=False)
    with pytest.warns(hydro.HydroWarning) as caught:
        fit = analysis.fit(tmp_path / "assay.csv", capacity=capacity, closure="mean-field")
    assert any(f"taken to be per {area}²" in str(w.message) for w in caught) == converted
    # The walls lie on the lattice's columns, up to half of 21 µm from the table's ends.
    assert fit.values["diffusivity"] == pytest.approx(DIFFUSIVITY, rel=0.03)
    assert fit.settings["lattice_step"] == pytest.approx(np.sqrt(2 / np.sqrt(3) / FULL) * 1000)
