"""From a jump rule on a lattice to hydrodynamic PDEs, and their solutions.

The public names are listed in `__init__.pyi`. They load on first use, so that the command line
starts quickly and the automaton runs without the derivation that it checks.
"""

import time

import lazy_loader

__version__ = "0.2.0"
#: A source file that is newer may not be the one that this process runs.
_IMPORTED = time.time()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
