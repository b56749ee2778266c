import re
from pathlib import Path

import numpy as np

from analysis.scaling import thresholds

PAGE = Path(__file__).parents[3] / "docs" / "explanation" / "scaling-method.md"


def test_the_manual_states_the_real_thresholds():
    """It writes a threshold as "0.5 to 1.45 (`CONTACT_XI`)"."""
    text = " ".join(PAGE.read_text("utf-8").replace("−", "-").split())
    number = r"(-?\d+(?:\.\d+)?)"
    stated = re.findall(rf"{number}(?:(?: to |, with noise ){number})? \(`([A-Z_]+)`\)", text)
    assert len(stated) == len(re.findall(r"\(`[A-Z_]+`\)", text)) > 20
    for *values, name in stated:
        real = np.atleast_1d(getattr(thresholds, name)).tolist()
        assert [float(value) for value in values if value] == real, name
