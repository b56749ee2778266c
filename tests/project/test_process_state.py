"""The library leaves the state of the process, and of other libraries, as it found it."""

import re
import threading
import warnings
from pathlib import Path

from hydro.errors import HydroWarning, warn, withheld_warnings

ROOT = Path(__file__).resolve().parents[2]
#: The command line owns its process, and so does a sweep's solver, which runs this module.
LIBRARY, OWN_PROCESS = ("hydro", "ode_lattice", "ca_reference", "analysis"), "sweeps/tasks.py"
TRICKS = re.compile(
    r"(catch_warnings|simplefilter|filterwarnings|threadpool_limits|set_num_threads|setLevel|seterr"
    r"|gc\.\w+|matplotlib\.use|(environ|sys\.modules|rcParams)\.(setdefault|update))\("
    r"|(environ|sys\.modules|rcParams)\[.*\] = "
)


def test_no_library_module_changes_a_setting_of_the_whole_process():
    files = [file for package in LIBRARY for file in (ROOT / package).rglob("*.py")]
    guilty = [file for file in files if TRICKS.search(file.read_text("utf-8"))]
    assert [file for file in guilty if not file.match(OWN_PROCESS)] == []


def test_withheld_warnings_are_those_of_one_thread(recwarn):
    filters = list(warnings.filters)
    with withheld_warnings() as withheld:
        warn("ours")
        other = threading.Thread(target=warn, args=["theirs"])
        other.start()
        other.join()
        assert warnings.filters == filters
    warn("later")
    assert withheld == ["ours"]
    assert [(str(w.message), w.category) for w in recwarn] == [
        ("theirs", HydroWarning),
        ("later", HydroWarning),
    ]
