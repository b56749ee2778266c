import numpy as np
import pandas as pd
import pytest

import analysis
import hydro


def test_kinds_of_cell_in_blocks_of_rows_are_one_picture_with_a_warning(tmp_path):
    cells = pd.DataFrame(np.random.default_rng(1).uniform(0, 100, (80, 2)), columns=["x", "y"])
    cells.assign(type=["tumour"] * 40 + ["stroma"] * 40).to_csv(tmp_path / "c.csv", index=False)
    with pytest.warns(hydro.HydroWarning, match="differ in 'type' are pooled"):
        assert len(analysis.read_positions(tmp_path / "c.csv")) == 80


@pytest.mark.parametrize("name", ["Channel", "Metadata_Channel", "Ch", "Colour", "Cell population"])
def test_channels_in_blocks_of_rows_are_one_picture_with_a_warning(tmp_path, name):
    cells = pd.DataFrame(np.random.default_rng(1).uniform(0, 100, (80, 2)), columns=["x", "y"])
    cells.assign(**{name: [1] * 40 + [2] * 40}).to_csv(tmp_path / "c.csv", index=False)
    with pytest.warns(hydro.HydroWarning, match=f"differ in '{name}' are pooled"):
        assert analysis.read_positions(tmp_path / "c.csv")["replicate"].tolist() == [0] * 80
    apart = analysis.read_positions(tmp_path / "c.csv", replicate=name)
    assert apart["replicate"].tolist() == [0] * 40 + [1] * 40
