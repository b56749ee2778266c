"""The figures and the claims of Ascolani, Badoual and Deroulers (arXiv:1210.2492), recomputed.

The exported names are listed in `__init__.pyi`. Each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
