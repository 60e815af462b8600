"""What is known of each animal's life besides its sightings."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from resight.histories.arrays import ReadOnly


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
    mother
        The row of the mother, or -1 if she is not known or not in the histories.
    first_calving
        The year in which a female is stated to have first calved, or NaN.
    calved
        Animals x occasions: she was identified then, and had a new calf. The calf need not be in
        the histories.
    """

    sex: NDArray[np.str_]
    born_from: NDArray[np.float64]
    born_to: NDArray[np.float64]
    mother: NDArray[np.int64]
    first_calving: NDArray[np.float64]
    calved: NDArray[np.bool_]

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
        kept = {name: values[animals] for name, values in vars(self).items()}
        row = np.r_[np.where(animals, animals.cumsum() - 1, -1), -1]
        kept |= {"mother": row[kept["mother"]], "calved": kept["calved"][:, occasions]}
        return Biographies(**kept)

    def _matched(self, detections: NDArray[np.bool_], years: NDArray[np.float64]) -> "Biographies":
        """The biographies of edited ``detections``."""
        born_to = np.minimum(self.born_to, years[detections.argmax(axis=1)])
        return replace(self, born_to=born_to, calved=self.calved & detections)

    def __repr__(self) -> str:
        known = (f"{count:,} {what.replace('_', ' ')}" for what, count in self._counts().items())
        return f"Biographies: {', '.join(known)}"
