"""What `measure` says of an assay besides its profile: its axis, its alignment, its cells' size."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hydro
from analysis.measurement import measure, read_positions
from analysis.measurement.discs import disc_correlation
from analysis.tables import read_profiles
from hydro import HydroWarning, InputError


def scratched(centres, seed=0, half_width=12, one_sided=False):
    """One replicate for each centre: random cells in 100 × 40 steps, with none in the scratch."""
    rng = np.random.default_rng(seed)
    parts = []
    for replicate, centre in enumerate(centres):
        x = rng.uniform(0, 100, 1100)
        y = rng.uniform(0, 40, 1100)
        kept = x < centre if one_sided else abs(x - centre) > half_width
        parts.append(pd.DataFrame({"x": x[kept], "y": y[kept], "replicate": replicate}))
    return pd.concat(parts, ignore_index=True)


def in_steps(cells, **options):
    return measure(cells, step=1, **options)


@pytest.mark.filterwarnings("ignore:.*than along the profile:hydro.HydroWarning")
@pytest.mark.parametrize(
    "along, across", [("x", None), ("-x", None), (20, None), ("y", "x"), (70, "160 degrees")]
)
def test_a_profile_across_the_gradient_is_pointed_out(along, across):
    table = in_steps(scratched([50]), along=along)
    assert table.attrs["summary"]["varies_along"] == across
    assert ("varies_along" in table) == (across is not None)


def test_uniform_cells_get_no_warning_of_their_axis_or_alignment():
    for seed in range(10):
        summary = in_steps(scratched([50] * 3, seed, half_width=0)).attrs["summary"]
        assert (summary["varies_along"], summary["offsets"]) == (None, None)


def test_the_warning_of_the_axis_reaches_whatever_reads_the_table(tmp_path):
    with pytest.warns(HydroWarning, match="varies more along x"):
        table = in_steps(scratched([50]), along="y")
    table.to_csv(tmp_path / "table.csv", index=False)
    with pytest.warns(HydroWarning, match="varies more along x"):
        read_profiles(tmp_path / "table.csv")


@pytest.mark.parametrize("one_sided", [False, True])
def test_offset_scratches_are_found_and_aligned(one_sided):
    cells = scratched([42, 50, 58], one_sided=one_sided)
    with pytest.warns(HydroWarning, match="scratches lie up to|replicates differ") as caught:
        blurred = measure(cells, step=1, field=(0, 100, 0, 40))
    assert "--align" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        aligned = measure(cells, step=1, field=(0, 100, 0, 40), align=True)
    # With 11 cells to a step of length, an edge is known to a few elevenths of a step.
    assert aligned.attrs["summary"]["offsets"] == pytest.approx([-8, 0, 8], abs=0.4)
    inside = "x > 51.5" if one_sided else "39.5 < x < 60.5"
    assert aligned.query(inside)["rho"].max() == 0 < blurred.query(inside)["rho"].max()
    assert aligned["x"].min() > 8  # the field that all three share


def test_scratches_that_coincide_get_no_offer_and_uniform_cells_cannot_be_aligned():
    for seed in range(10):
        assert in_steps(scratched([50] * 3, seed)).attrs["summary"]["offsets"] is None
    with pytest.raises(InputError, match="--align needs"):
        in_steps(scratched([50] * 3, half_width=0), align=True)


def hard_discs(cover, boxes, sweeps):
    """Metropolis runs of 168 discs of diameter 1, each in a periodic box, all moved at once."""
    rng = np.random.default_rng(1)
    row, column = np.divmod(np.arange(168), 12)
    spacing = np.sqrt(np.pi / 4 / cover / (np.sqrt(3) / 2))
    size = spacing * np.array([12, 14 * np.sqrt(3) / 2])
    start = np.column_stack([(column + row % 2 / 2) / 12, row / 14]) * size
    points = np.tile(start, (boxes, 1, 1))
    for k in np.tile(np.arange(168), sweeps):
        tried = points[:, k] + (spacing - 1) * rng.uniform(-1.2, 1.2, (boxes, 2))
        apart = points - tried[:, None]
        apart -= size * np.rint(apart / size)
        free = np.delete(np.einsum("ijk,ijk->ij", apart, apart), k, axis=1).min(axis=1) > 1
        points[free, k] = tried[free]
    points = (points + rng.random((boxes, 1, 2)) * size) % size
    cells = pd.DataFrame(points.reshape(-1, 2), columns=["x", "y"])
    return cells.assign(replicate=np.repeat(range(boxes), 168)), (0, size[0], 0, size[1])


@pytest.mark.slow
def test_the_figure_for_discs_is_what_simulated_discs_give():
    cells, field = hard_discs(cover=0.35, boxes=200, sweeps=40)
    for step in (0.8, 1):
        summary = measure(cells, step=step, diameter=1, field=field).attrs["summary"]
        # The simulation's standard error is up to 1.6%, and Percus–Yevick is itself off by 3%.
        assert summary["discs"][0]["mean_C"] == pytest.approx(summary["mean_C"], rel=0.07)


def test_sparse_discs_wider_than_two_hexagons_never_meet_on_neighbouring_sites():
    rho = np.array([1e-4, 1e-2])
    np.testing.assert_allclose(disc_correlation(rho, 2.1), -(rho**2))
    assert np.isnan(disc_correlation(np.array([0.8]), 1.0))


def test_size_alone_explains_the_correlation_of_discs_without_adhesion(data):
    cells = read_positions(data / "cases" / "positions" / "hard_discs.csv")
    summary = measure(cells, step=18).attrs["summary"]
    assert summary["mean_C"] == pytest.approx(-0.031, abs=0.001)
    [discs] = summary["discs"]
    assert discs["mean_C"] == pytest.approx(summary["mean_C"], abs=3 * summary["mean_C_err"])


def test_cells_far_smaller_than_the_step_are_compared_at_their_own_size_too(data):
    cells = read_positions(data / "cases" / "positions" / "hard_discs.csv")
    sizes = [discs["diameter"] for discs in measure(cells, step=24).attrs["summary"]["discs"]]
    assert sizes == pytest.approx([24, 18], abs=0.2)


def test_a_result_on_another_lattice_is_not_measured():
    import ca_reference

    rule = hydro.exclusion(lattice="square")
    problem = hydro.Problem(
        rule, hydro.Cylinder(6, circumference=4), [5], replicas=3, configurations=2
    )
    with pytest.raises(InputError, match="square lattice"):
        measure(ca_reference.solve(problem))
