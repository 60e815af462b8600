"""The settings by which simulated animals and places differ. Effects are on the logit scale."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from resight._core.toml import Settings

SITE_NAMES = "ABCDEFGHIJKL"
SCHOOL_NAMES = tuple(f"S{k}" for k in range(1, 100))
_USUAL_STAYING = 0.8

type _Effect = Annotated[float, Field(ge=-20, le=20)]
type _Share = Annotated[float, Field(ge=0, le=1)]


class Size(Settings):
    """A lifelong normal size, with effects per unit from its mean."""

    mean: float = 10
    sd: float = Field(2, gt=0, le=1000)
    detection: _Effect = 0.4
    survival: _Effect = 0.25


class Sex(Settings):
    """Males' survival against that of females, and the chance of learning a sex."""

    survival: _Effect = -0.7
    learned: _Share = 0.25


class Injury(Settings):
    """The chance that an identified animal is found newly injured, and its survival from then."""

    chance: _Share = 0.05
    survival: _Effect = -1.5


class Schools(Settings):
    """Known groups of equal size, and the SD of each one's yearly luck in detection."""

    count: int = Field(3, ge=2, le=len(SCHOOL_NAMES))
    luck: float = Field(0.8, ge=0, le=10)


class SiteSettings(Settings):
    """Each site's effects, share of newcomers and first survey, and the moves between them."""

    detection: tuple[_Effect, ...] = Field((0.8, 0, -0.8), min_length=2, max_length=len(SITE_NAMES))
    survival: tuple[_Effect, ...] | None = None
    shares: tuple[_Share, ...] | None = None
    moves: tuple[tuple[_Share, ...], ...] | None = None
    first_survey: tuple[int, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        rows = {f"row {k} of 'moves'": row for k, row in enumerate(self.moves or (), 1)}
        for name, values in ({f"'{key}'": values for key, values in self} | rows).items():
            if values is not None and len(values) != len(self.names):
                raise ValueError(
                    f"{name} has {len(values)} values. Give one for each of the "
                    f"{len(self.names)} sites in 'detection'"
                )
        for name, values in ({"'shares'": self.shares} | rows).items():
            if values and abs(sum(values) - 1) > 1e-6:
                raise ValueError(f"{name} adds up to {sum(values):g}. Make it add up to 1")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(SITE_NAMES[: len(self.detection)])

    @property
    def entry(self) -> NDArray[np.float64]:
        return np.resize(self.shares or 1 / len(self.names), len(self.names))

    @property
    def transitions(self) -> NDArray[np.float64]:
        """From the site of the row to that of the column, over one interval."""
        count = len(self.names)
        usual = np.where(np.eye(count), _USUAL_STAYING, (1 - _USUAL_STAYING) / (count - 1))
        return np.array(self.moves) if self.moves else usual

    def surveyed(self, year: int) -> NDArray[np.bool_]:
        return np.resize(self.first_survey or year, len(self.names)) <= year
