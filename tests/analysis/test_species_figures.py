"""Figures show each species under its own name, and a user's text as it was written."""

import numpy as np
import pytest
from matplotlib.cbook import is_math_text
from matplotlib.colors import to_hex, to_rgba
from matplotlib.text import Text

import analysis
import ca_reference
import hydro
from analysis.figures.species import species_colours
from analysis.figures.style import rule_title

VERMILION = "#d55e00"
GREEN = "#009e73"


def by_label(figure):
    return {" ".join(axes.get_ylabel().split()): axes for axes in figure.axes}


def legend_texts(figure):
    return [text.get_text() for legend in figure.legends for text in legend.texts]


def test_each_panel_of_the_profiles_holds_the_field_that_it_names(two_exact):
    panels = by_label(analysis.plot_result(two_exact))
    last = two_exact.sel(t=10)
    green = last["rho_species"].sel(species="green").values[1:-1]
    np.testing.assert_allclose(panels[r"$\rho$, green"].lines[-1].get_ydata(), green)
    # A profile's C is the mean of the two bonds at a site.
    bonds = last["C_species"].sel(species="red", partner="green", direction=0).values
    with_green = panels["$C$, red with other species"].lines[0]
    np.testing.assert_allclose(with_green.get_ydata(), (bonds[:-2] + bonds[1:-1]) / 2)
    assert to_hex(with_green.get_color()) == GREEN


def test_every_panel_of_a_simulation_has_error_bands(two_simulated):
    assert all(axes.collections for axes in analysis.plot_result(two_simulated).axes)


def test_the_maps_of_a_species_hold_its_density_and_its_mean_correlations():
    events = {"a empty -> empty a": "0.5**lost", "a b -> b a": 1, "b empty -> empty b": 1}
    rule = hydro.events(events, species=["a", "b"], lattice="square")
    mask = hydro.Mask(["S..", "..#"], source={"a": 0.5, "b": 0.3})
    result = ca_reference.solve_exact(hydro.Problem(rule, mask, [3]))
    panels = analysis.plot_result(result).axes[6:9]  # the third row, which is that of b
    state = result.isel(t=0)
    C = state["C_species"].mean("direction")
    unlike = (C.sel(species="a", partner="b") + C.sel(species="b", partner="a")) / 2
    fields = state["rho_species"].sel(species="b"), C.sel(species="b", partner="b"), unlike
    for axes, field in zip(panels, fields, strict=True):
        np.testing.assert_allclose(axes.images[0].get_array()[::2].T, field, atol=1e-15)
    assert panels[2].images[0].norm(0) == 0.5


def test_a_chain_is_drawn_against_time_in_the_colours_of_its_species(two_simulated):
    figure = analysis.plot_result(two_simulated, kind="configuration")
    colours = np.array([to_rgba(colour) for colour in ("white", VERMILION, GREEN)])
    for replica, axes in enumerate(figure.axes):
        states = two_simulated["configuration"].isel(replica=replica).values[:, 1:-1, 0]
        np.testing.assert_allclose(axes.images[0].get_array()[:, 1:-1], colours[states])
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["2", "10"]
    labels = [" ".join(text.split()) for text in legend_texts(figure)]
    assert labels == ["empty", "source (red: 0.8)", "sink (green: 0.4)", "red", "green"]


def test_the_chain_has_no_maps(two_exact):
    with pytest.raises(hydro.InputError, match="chain has one dimension"):
        analysis.plot_result(two_exact, kind="maps")


def test_eight_species_have_eight_colours_though_one_is_named_after_its_own():
    colours = species_colours([*"abcdefg", "Blue"])
    assert len(set(colours.values())) == 8 and colours["Blue"] == "#0072B2"


def test_the_title_of_a_long_rule_is_short():
    parameters = {f"a_rate_called_{k}": 0.5 for k in range(40)}
    rule = hydro.events({"cell -> empty": " + ".join(parameters)}, parameters=parameters)
    assert rule_title(rule) == "1 event (a_rate_called_0 = 0.5, …)"


def test_the_names_of_runs_stay_text_in_a_legend(two_exact, two_simulated):
    comparison = analysis.Comparison({"_mine": two_simulated, r"$\theirs^$": two_exact})
    figure = analysis.comparison_figure(comparison)
    assert legend_texts(figure)[0] == "_mine"
    assert not is_math_text(legend_texts(figure)[1])
    assert "$C^0$\nwith green" in [text.get_text() for text in figure.findobj(Text)]


def test_a_comparison_draws_both_oblique_directions_if_a_drift_tells_them_apart():
    def columns(rate):
        rule = hydro.events({"cell empty -> empty cell": rate})
        problem = hydro.Problem(rule, hydro.Cylinder(3, circumference=3), [1])
        result = ca_reference.solve_exact(problem)
        return len(analysis.comparison_figure(analysis.Comparison({1: result, 2: result})).axes) / 2

    assert (columns("1"), columns("1 + ey")) == (3, 4)
