"""Which occasions a result covers. The two ends lean on the prior, so defaults leave them out."""

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight.histories import Histories
from resight.jollyseber.spec import ModelSpec

type Label = int | str


def inner_span(histories: Histories, spec: ModelSpec) -> tuple[int, int]:
    """The occasions whose detection is known: with surveys all, and otherwise all but the ends."""
    surveyed = np.flatnonzero(histories.surveyed)
    return (
        (int(surveyed[0]), int(surveyed[-1]))
        if spec.surveys
        else (int(surveyed[1]), int(surveyed[-2]))
    )


def default_span(histories: Histories, spec: ModelSpec) -> tuple[int, int]:
    """The span of averages and trends: the inner one, unless that holds no interval."""
    first, last = inner_span(histories, spec)
    surveyed = np.flatnonzero(histories.surveyed)
    return (first, last) if first < last else (int(surveyed[0]), int(surveyed[-1]))


def reported(histories: Histories, spec: ModelSpec) -> NDArray[np.int64]:
    """The occasions that tables show and the diagnosis covers."""
    first, last = default_span(histories, spec) if spec.tie_ends else (0, histories.occasions - 1)
    return np.arange(first, last + 1)


def span_between(
    histories: Histories, spec: ModelSpec, first: Label | None, last: Label | None
) -> tuple[int, int]:
    """Indices of two occasions given by label; one left out is that end of the default span."""
    if histories.occasions == 1:
        raise InputError("One occasion shows abundance, but no change in it and no rates.")
    shown = {str(histories.labels[t]): int(t) for t in reported(histories, spec)}
    span = list(default_span(histories, spec))
    for end, label in enumerate((first, last)):
        if label is not None and str(label) not in shown:
            raise InputError(
                f"The fit reports no occasion {label!r}. Choose among: {', '.join(shown)}."
            )
        span[end] = span[end] if label is None else shown[str(label)]
    if span[0] >= span[1]:
        raise InputError(
            f"Occasion {histories.labels[span[0]]} is not before {histories.labels[span[1]]}. "
            "Give two different occasions, the earlier first."
        )
    return span[0], span[1]


def when(label: Label) -> str:
    """``in 1999`` for a year, and ``on occasion 3`` for any other label."""
    return f"in {label}" if isinstance(label, int) and label >= 1000 else f"on occasion {label}"
