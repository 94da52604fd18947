"""Decentralized placement of network-function chains on a satellite constellation: the library.

__init__.pyi lists the public names. Each is loaded on first use, so a daemon does not pay for numpy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
