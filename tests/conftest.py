import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["COLUMNS"] = "0"  # so that no command breaks its lines, whatever the terminal

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Our own reference solutions, released files and small inputs."""
    return Path(__file__).resolve().parent / "data"


@pytest.fixture
def shared():
    """The optional folder of reference solutions and public data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def uneven_rule():
    """Makes a rule from events such as "cell -> empty: neighbours", with the words that each reads.

    The rates lie from 0.4 to 1 and all differ, so that no term can hide behind another.
    """
    import hydro
    from hydro.errors import withheld_warnings

    def make(lattice, *events, **others):
        rates = {}
        for number, event in enumerate(events, start=1):
            row, _, words = event.partition(":")
            terms = [f" + sqrt({k + 0.7}) * {word}" for k, word in enumerate(words.split())]
            rates[row] = f"0.7 + 0.3 * sin({number}{''.join(terms)})"
        with withheld_warnings():  # an event may be listed twice on purpose
            return hydro.events(rates, lattice=lattice, **others)

    return make


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `hydro` in this process, in an empty folder. Gives status, out and err.

    The flags in `instead` are added, each in place of an earlier one of its name.
    """
    from hydro_cli.main import run

    monkeypatch.chdir(tmp_path)

    def call(*arguments, instead=""):
        words = [word for argument in arguments for word in _words(argument)]
        for flag in instead.split():
            if flag.startswith("--") and flag in words:
                del words[words.index(flag) : words.index(flag) + 2]
        status = run(words + instead.split())
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


def _words(argument):
    return argument.split() if isinstance(argument, str) else [str(argument)]
