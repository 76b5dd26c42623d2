"""Stochastic models of plankton and other populations.

>>> import planklab as pl
>>> data = pl.datasets.load("skive-simulated")
>>> fit = pl.PhytoplanktonSDE("phyto", "nitrogen", "radiation").fit(data)
>>> fit.converged
True

The public names are listed in ``__init__.pyi``. Each is imported when it is first used.
"""

import lazy_loader as _lazy

from planklab._numba_cache import provide_for_numba as _provide_for_numba

_provide_for_numba()

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
