"""Self-similarity of an invasion: its exponents, and the class of interaction that they show.

The exported names are listed in `__init__.pyi`. Each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
