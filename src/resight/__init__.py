"""From photo-identification records to abundance, survival and the risk of decline.

Names load on first use, so reading data never pays for importing PyMC. ``__init__.pyi`` lists them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.2.0"
