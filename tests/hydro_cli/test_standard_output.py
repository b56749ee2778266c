"""Standard output begins with the answer, for the scripts that read it."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("scaling profiles.csv", "Class: "),
        ("fit profiles.csv --closure mean-field", "exclusion: "),
        ("plot profiles.csv --out p.svg", "Wrote p.svg."),
        ("measure cells.csv --step 1 --out p.csv", "Points "),
        ("measure cells.csv --step 1", "t,x,rho,"),
    ],
)
def test_what_was_read_goes_to_standard_error(cli, command, answer):
    rows = [f"{t},{x},{1 / (1 + x * x / t)},0" for t in (4, 16, 64) for x in range(1, 12)]
    Path("profiles.csv").write_text("\n".join(["t,x,rho,C", *rows]))
    cells = [f"{k % 13},{k // 13}" for k in range(0, 169, 3)]
    Path("cells.csv").write_text("\n".join(["x,y", *cells]))
    done = cli(command)
    assert done.out.startswith(answer)
    assert "Read " not in done.out
    assert f"Read {command.split()[1]} (commas; header on line 1)" in done.err
