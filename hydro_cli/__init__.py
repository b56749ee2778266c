"""The `hydro` command. Its flags are the interface; nothing here is meant to be imported."""

import os
import sys

# `python -m hydro_cli` searches the working folder first, where a user's own analysis.py or
# hydro.py would hide our packages. A sweep's workers inherit this path.
_HERE = os.path.realpath(os.curdir)
if os.path.realpath(os.path.join(__path__[0], os.pardir)) != _HERE:
    sys.path[:] = [folder for folder in sys.path if os.path.realpath(folder) != _HERE]
