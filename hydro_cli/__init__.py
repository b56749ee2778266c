"""The `hydro` command. Its flags are the interface; nothing here is meant to be imported."""

import os
import sys

# `python -m hydro_cli` searches the working folder first, where a user's own analysis.py or
# hydro.py would hide our packages. So that folder is taken off the search path, unless it is where
# our packages are. A sweep's workers inherit this path.
_WORKING_FOLDER = os.path.realpath(os.curdir)
_FOLDER_OF_PACKAGES = os.path.realpath(os.path.join(__path__[0], os.pardir))
if _WORKING_FOLDER != _FOLDER_OF_PACKAGES:
    sys.path[:] = [folder for folder in sys.path if os.path.realpath(folder) != _WORKING_FOLDER]
