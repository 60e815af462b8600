"""The site, or other observed state, of each identification."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight.histories.arrays import ReadOnly

MAX_SITES = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sites(ReadOnly):
    """Where each animal was identified on each occasion.

    Attributes
    ----------
    names
        The sites, of which there are at most 12.
    where
        Animals x occasions: the index of the site, or -1 where the animal was not identified.
    surveyed
        Occasions x sites. If it is not given, every site is surveyed on every surveyed occasion.
    days
        Occasions x sites: the number of survey days, or None where they are not known.
    column
        The name of the column that gave the sites.
    """

    names: tuple[str, ...]
    where: NDArray[np.int8]
    surveyed: NDArray[np.bool_] = None  # type: ignore[assignment]
    days: NDArray[np.int64] | None = None
    column: str = "site"

    def _seen(self) -> NDArray[np.int64]:
        """Occasions x sites: the number of animals identified."""
        return np.column_stack([(self.where == s).sum(axis=0) for s in range(len(self.names))])

    def _summary(self) -> dict[str, Any]:
        """With ``moves``: the identifications at each site (rows), by the site of the next."""
        site, size = self.where[self.where >= 0].astype(int), len(self.names)
        again = np.diff(np.nonzero(self.where >= 0)[0]) == 0
        moves = np.bincount((site[:-1] * size + site[1:])[again], minlength=size**2)
        return {
            "column": self.column,
            "names": list(self.names),
            "seen": self._seen().tolist(),
            "surveyed": self.surveyed.tolist(),
            "moves": moves.reshape(size, size).tolist(),
        }

    def _subset(self, animals: NDArray[np.bool_], occasions: NDArray[np.bool_]) -> "Sites":
        """Sites that are never surveyed on these occasions are left out."""
        kept = self.surveyed[occasions].any(axis=0)
        index = np.r_[kept.cumsum() - 1, -1].astype(np.int8)
        return replace(
            self,
            names=tuple(compress(self.names, kept)),
            where=index[self.where[animals][:, occasions]],
            surveyed=self.surveyed[occasions][:, kept],
            days=None if self.days is None else self.days[occasions][:, kept],
        )

    def _matched(self, detections: NDArray[np.bool_]) -> "Sites":
        """The sites of edited ``detections``.

        A new one is at the animal's site nearest in time or, if that was not surveyed then, at the
        one with most animals.
        """
        where = np.where(detections, self.where, np.int8(-1))
        busiest = (self._seen() + self.surveyed).argmax(axis=1)
        for i, t in np.argwhere(detections & (where < 0)):
            known = np.flatnonzero(self.where[i] >= 0)
            site = self.where[i, known[np.abs(known - t).argmin()]]
            where[i, t] = site if self.surveyed[t, site] else busiest[t]
        return replace(self, where=where)

    def __repr__(self) -> str:
        return f"Sites: {', '.join(self.names)}"
