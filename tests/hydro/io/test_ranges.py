"""Output times as a range, in a file and in a flag."""

import json
from pathlib import Path

import hydro


def test_times_take_a_range_in_a_file_and_in_a_flag(cli):
    Path("p.toml").write_text(
        '[rule]\nname = "exclusion"\n[geometry]\nlength = 10\n'
        '[run]\ntimes = { from = 100, to = 1600, count = 5, scale = "geometric" }'
    )
    assert hydro.load("p.toml").times == (100, 200, 400, 800, 1600)
    assert json.loads(cli("run p.toml --times 10:40:4 --json").out)["times"] == [10, 20, 30, 40]
    assert "is no range" in cli("run p.toml --times 10:40").err
