"""Bayesian multi-state step selection functions.

The public interface is what this module exports (listed in ``__init__.pyi``). Names load on first use,
so that ``--help`` and EM never pay for importing PyMC.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
