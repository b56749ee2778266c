import json
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

import hydro


@pytest.mark.slow
def test_paper_writes_every_figure_and_a_verdict_on_every_claim(cli):
    done = cli("paper --out new/paper --effort 0.005 --json")
    assert done.status == 0 and "Warning" not in done.err
    report = json.loads(done.out)
    out = Path("new/paper")
    names = ["closure_q0.4", "gap_p1", "gap_p0.9", "adhesion_q0.2", "discontinuity", "radial"]
    assert report["figures"] == [f"{name}.png" for name in names]
    assert all(Image.open(out / name).width > 800 for name in report["figures"])
    assert hydro.load(out / "data/radial-few-ca.nc").geometry == hydro.Radial(3, 27)

    claims = pd.read_csv(out / "claims.csv")
    assert claims["verdict"].tolist() == [claim["verdict"] for claim in report["claims"]]
    page = (out / "claims.md").read_text(encoding="utf-8")
    assert page.count("**disagrees**") == (claims["verdict"] == "disagrees").sum()
    assert "too steep" in page

    def row(rule, quantity, engine="ode"):
        (found,) = claims[
            (claims["rule"] == rule)
            & claims["quantity"].str.match(quantity)
            & (claims["engine"] == engine)
        ].itertuples()
        return found

    # The expected values are a separate implementation's, over somewhat earlier times and lengths.
    for engine in ("ode", "pde"):
        assert row("gap 0.9", "Peak$", engine).value == pytest.approx(-0.998, abs=0.005)
        assert row("gap 1", "Tail$", engine).verdict == "agrees"
        assert row("gap 1", "Peak$", engine).value == pytest.approx(-0.58, abs=0.04)
    assert row("gap 1", "Peak$").verdict == "disagrees"
    assert row("gap 1", r"Exponent of ρ\(L−1").value == pytest.approx(-0.36, abs=0.02)
    assert row("gap 1", r"Exponent of ρ\(L−2").value == pytest.approx(-0.53, abs=0.02)
    assert row("linear 0, 1, 0", "24").value == pytest.approx(1, abs=1e-3)
    assert row("linear 0, 1, 0", "Tail$").value == pytest.approx(-1, abs=0.01)
    # So few replicas cannot settle the automaton's weak features, and must not pretend to.
    assert row("gap 0.99", r"ρ\(L−1\).*36$", "ca").verdict == "undecided"
    # Nor can so few clusters, whose short pairs lose the logarithm.
    assert set(claims["verdict"][claims["engine"] == "cluster"]) == {"undecided"}
    # An invasion has 15,360 replicas at any effort. Long runs of `order` gave −0.72 ± 0.07 here.
    peak = row("gap 0.9", "Peak / ln", "ca")
    assert peak.value == pytest.approx(-0.72, abs=0.2) and peak.verdict != "agrees"
    assert row("gap 1", "Position", "ca").verdict == "agrees"
    # The two peaks are each known to about 1%, whatever the smoothing would make of them.
    assert row("gap 1", "Peak of C, radial", "ca").error < 0.025


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out paper --effort 0", "effort"),
        ("--out paper --effort nan", "effort"),
        ("--out paper --effort 1e6", "1000"),
        ("--out paper --full --effort 2", "one of the two"),
        ("--out paper --seed -1", "seed"),
        ("--out paper --format jpg", "png, pdf, svg"),
        ("--out file", "Cannot make the folder"),
        ("--out taken", "not a plain file"),
    ],
)
def test_bad_input_is_refused_before_the_work(cli, flags, message):
    Path("file").write_text("mine")
    Path("taken/radial.png").mkdir(parents=True)
    done = cli("paper", flags)
    assert done.status == 2 and message in done.err
    assert not Path("paper").exists() and not list(Path().rglob("*.nc"))


def test_ctrl_c_says_how_to_go_on(cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("analysis.paper.runs.solve", interrupt)
    done = cli("paper --out paper")
    assert done.status == 130 and "--resume" in done.err
