"""The library leaves the state of the process, and of other libraries, as it found it."""

import threading
import warnings

from hydro.errors import HydroWarning, warn, withheld_warnings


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
