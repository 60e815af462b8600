"""What is known of each animal's life besides its sightings."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from resight.histories.arrays import ReadOnly

PLAIN_SEXES = {"f": "F", "female": "F", "females": "F", "m": "M", "male": "M", "males": "M"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Biographies(ReadOnly):
    """Sex, birth and calving, with a row for each animal of the histories.

    Years are on the scale of the occasions, so an age is an occasion's year less a birth year.

    Attributes
    ----------
    sex
        ``"F"``, ``"M"``, or ``""`` where it is not known.
    born_from, born_to
        The earliest and latest year of birth, or both NaN. Neither is after the animal's first
        identification.
    born
        The best guess at the year of birth, which is within those limits, or NaN.
    birth_day
        The day of the calendar year, from 1, of a birth that is dated to its month; or NaN.
    mother
        The row of the mother, or -1 if she is not known or not in the histories.
    first_calving
        The year in which a female is stated to have first calved, or NaN.
    calved
        Animals x occasions: she was identified then, and had a new calf. The calf need not be in
        the histories.
    vague_calvings
        A row for each calf whose birth has limits but no best guess, and so is not in ``calved``:
        the row of its mother, and the earliest and latest year.
    """

    sex: NDArray[np.str_]
    born_from: NDArray[np.float64]
    born_to: NDArray[np.float64]
    mother: NDArray[np.int64]
    first_calving: NDArray[np.float64]
    calved: NDArray[np.bool_]
    born: NDArray[np.float64] = None  # type: ignore[assignment]
    birth_day: NDArray[np.float64] = None  # type: ignore[assignment]
    vague_calvings: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 3)))

    def __post_init__(self) -> None:
        if self.born is None:
            vars(self)["born"] = np.where(self.born_to - self.born_from < 1, self.born_from, np.nan)
        if self.birth_day is None:
            vars(self)["birth_day"] = np.full(len(self.sex), np.nan)
        super().__post_init__()

    def _counts(self) -> dict[str, int]:
        known = {
            "sexes": self.sex != "",
            "births": ~np.isnan(self.born_from),
            "mothers": self.mother >= 0,
            "first_calvings": ~np.isnan(self.first_calving),
            "calvings": self.calved,
        }
        return {what: int(flags.sum()) for what, flags in known.items()}

    def _subset(self, animals: NDArray[np.bool_], occasions: NDArray[np.bool_]) -> "Biographies":
        kept = {k: values[animals] for k, values in vars(self).items() if k != "vague_calvings"}
        row = np.r_[np.where(animals, animals.cumsum() - 1, -1), -1]
        kept |= {"mother": row[kept["mother"]], "calved": kept["calved"][:, occasions]}
        vague = np.c_[row[self.vague_calvings[:, 0].astype(int)], self.vague_calvings[:, 1:]]
        return Biographies(**kept, vague_calvings=vague[vague[:, 0] >= 0])

    def _matched(self, detections: NDArray[np.bool_], years: NDArray[np.float64]) -> "Biographies":
        """The biographies of edited ``detections``."""
        born_to = np.minimum(self.born_to, years[detections.argmax(axis=1)])
        born = np.minimum(self.born, born_to)
        return replace(self, born_to=born_to, born=born, calved=self.calved & detections)

    def __repr__(self) -> str:
        known = (f"{count:,} {what.replace('_', ' ')}" for what, count in self._counts().items())
        return f"Biographies: {', '.join(known)}"
