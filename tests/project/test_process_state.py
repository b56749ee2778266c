"""The library leaves the state of the process, and of other libraries, as it found it."""

import re
import threading
import warnings
from pathlib import Path

from hydro.errors import HydroWarning, warn, withheld_warnings

ROOT = Path(__file__).resolve().parents[2]
#: The command line is left out, since it owns its process.
LIBRARY = ("hydro", "ode_lattice", "ca_reference", "analysis")
#: A sweep's solver owns its process too, and runs this module.
OWN_PROCESS = "sweeps/tasks.py"
#: Calls and assignments that change a setting of the whole process.
GLOBAL_CHANGES = re.compile(
    r"(catch_warnings|simplefilter|filterwarnings|threadpool_limits|set_num_threads|setLevel|seterr"
    r"|gc\.\w+|matplotlib\.use|(environ|sys\.modules|rcParams)\.(setdefault|update))\("
    r"|(environ|sys\.modules|rcParams)\[.*\] = "
)
#: What it takes to run a function's bytecode with other names than its own. LLVM's `ir` is exempt.
REBINDING = re.compile(r"__globals__|(?<!ir\.)FunctionType\(")


def library_files_with(pattern):
    files = [file for package in LIBRARY for file in (ROOT / package).rglob("*.py")]
    assert files
    return [file for file in files if pattern.search(file.read_text("utf-8"))]


def test_no_library_module_changes_a_setting_of_the_whole_process():
    found = library_files_with(GLOBAL_CHANGES)
    assert [file for file in found if not file.match(OWN_PROCESS)] == []


def test_no_library_module_rebinds_the_code_of_a_function():
    assert library_files_with(REBINDING) == []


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
