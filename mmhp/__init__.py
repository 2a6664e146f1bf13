"""Beam selection and hybrid precoding for wideband multiuser mmWave MIMO.

The names in ``__init__.pyi`` load on first use, so that importing the package, and ``mmhp --help``, cost nothing.
"""

import lazy_loader

from mmhp.base import forks, versions  # noqa: F401 (forks registers a hook)

__version__ = versions.VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
