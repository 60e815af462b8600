"""Sampling a log density and judging the chains. Nothing here knows any model."""

import logging

import lazy_loader

from resight.inference._compile.disk import make_room_for_pytensor

make_room_for_pytensor()
# On Windows PyTensor asks for a C++ compiler, which nothing here needs.
logging.getLogger("pytensor.configdefaults").addFilter(lambda said: "g++" not in str(said.msg))
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
