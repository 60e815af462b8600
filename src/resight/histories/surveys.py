"""The surveys within each occasion, as in Pollock's robust design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from resight.histories.arrays import ReadOnly


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surveys(ReadOnly):
    """Which animals were identified on which surveys. The surveys are in order of time.

    Attributes
    ----------
    occasion
        Index of each survey's occasion. Every surveyed occasion has at least one survey.
    labels
        Each survey's date, or the name of its column.
    identifications
        A row for each identification: the index of the animal, and that of the survey.
    animals
        Number of animals in the histories.
    """

    occasion: NDArray[np.int64]
    labels: tuple[str, ...]
    identifications: NDArray[np.int64]
    animals: int

    @cached_property
    def detections(self) -> NDArray[np.bool_]:
        """Animals x surveys. It is built when first asked for, since a long log makes it large."""
        detections = np.zeros((self.animals, len(self.labels)), bool)
        detections[*self.identifications.T] = True
        detections.setflags(write=False)
        return detections

    def __repr__(self) -> str:
        return f"Surveys: {len(self.labels):,}, with {len(self.identifications):,} identifications"


def build_surveys(
    identifications: NDArray[np.int64],
    animals: int,
    occasion: NDArray[np.int64],
    labels: Sequence[str],
) -> Surveys:
    """Surveys whose identifications appear once each, by survey and then by animal."""
    animal, survey = identifications.astype(np.int64).T
    survey, animal = np.divmod(np.unique(survey * animals + animal), max(animals, 1))
    return Surveys(
        occasion=occasion.astype(np.int64),
        labels=tuple(labels),
        identifications=np.c_[animal, survey],
        animals=animals,
    )


def subset(surveys: Surveys, animals: NDArray[np.bool_], occasions: NDArray[np.bool_]) -> Surveys:
    """The surveys of some animals and occasions, with all three numbered afresh."""
    kept = occasions[surveys.occasion]
    animal, survey = surveys.identifications.T
    renumbered = np.c_[(animals.cumsum() - 1)[animal], (kept.cumsum() - 1)[survey]]
    return Surveys(
        occasion=(occasions.cumsum() - 1)[surveys.occasion[kept]],
        labels=tuple(compress(surveys.labels, kept)),
        identifications=renumbered[animals[animal] & kept[survey]],
        animals=int(animals.sum()),
    )


def pooled(surveys: Surveys, occasions: int) -> NDArray[np.bool_]:
    """Animals x occasions: whether each was identified on any of that occasion's surveys."""
    animal, survey = surveys.identifications.T
    detections = np.zeros((surveys.animals, occasions), bool)
    detections[animal, surveys.occasion[survey]] = True
    return detections


def matched(surveys: Surveys, detections: NDArray[np.bool_]) -> Surveys:
    """The surveys of edited ``detections``. A new one falls on its occasion's best survey."""
    animal, survey = surveys.identifications.T
    sizes = np.bincount(survey, minlength=len(surveys.labels))
    order = np.lexsort((-sizes, surveys.occasion))
    added = np.argwhere(detections & ~pooled(surveys, detections.shape[1]))
    added[:, 1] = order[np.searchsorted(surveys.occasion, added[:, 1])]
    kept = surveys.identifications[detections[animal, surveys.occasion[survey]]]
    return build_surveys(np.r_[kept, added], surveys.animals, surveys.occasion, surveys.labels)


def pool_sizes(intervals: Sequence[float]) -> tuple[int, ...]:
    """The surveys in each occasion, from MARK's intervals, which are 0 within an occasion."""
    return tuple(np.diff([-1, *np.flatnonzero(intervals), len(intervals)]).tolist())
