"""Comparison, scaling, sweeps, measured data and figures, for any engine's results.

The public names are listed in `__init__.pyi`, where type checkers see them too. Each loads on
first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
