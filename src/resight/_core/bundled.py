"""Where the shipped ``models`` and ``data`` folders are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parents[1]

MODELS = _ROOT / "models"
DATA = _ROOT / "data"

# The logs that are read by name, each with the credit that must follow it into results.
EXAMPLES = {
    "azores-fkw": (
        DATA / "azores-fkw" / "azores-fkw.csv",
        "False killer whales in the Azores, from Peres dos Santos et al. (2025, "
        "doi:10.1002/aqc.70067). Copyright CCMAR and Pattern Institute, licence CC BY 4.0.",
    ),
}
