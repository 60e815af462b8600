"""The unique histories, each written as sums of rows of a table.

An identification reveals the state, so a history is a chain of segments: a head up to the first
identification, a gap between each and the next, and a tail after the last. Its log probability for
one kind of animal is the sum of a row for each. Neighbouring rows are added in pairs, then those
pairs in pairs, and a sum that several histories need is made once.

A history has a mixture term for each cohort that the animal may be in, as when its year of birth
or its sex is not known.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight.jollyseber.design.records import Fates
from resight.jollyseber.design.strata import Cohorts
from resight.jollyseber.hmm import Array, Indices

IMPOSSIBLE = -1e100
_WORTH_A_ROW = 3  # uses of a sum


class Rows(NamedTuple):
    """Which rows the table needs.

    A segment is followed in *steps*, one for each occasion. Step n has the table's rows from
    ``steps + n * sites``. The strata's heads come first, occasion by occasion, and then their
    expected numbers.
    """

    steps: int
    reach: int  # survival from a cohort's start to each of its cells
    since: int  # for each of ``arrivals``: the same, negated
    seen: int  # for each of ``sightings``: the chance of those identifications
    learnt: int  # for each of the chances of learning a factor
    sightings: Indices  # detection class, occasion, site, number of identifications
    arrivals: Indices  # cells
    cells: Indices  # by cohort: add an occasion, from its first on, to get their *cell*
    gaps: Indices  # the first step, detection class, occasion and site left, and length
    tails: Indices  # the first step, cohort, first occasion, then the fields of `Fates`
    cohorts: Indices  # stratum, detection class, first occasion
    classes: Indices  # stratum, first occasion


class Sums(NamedTuple):
    """How rows add up: first to the table's last rows, and then to each mixture term."""

    first: int  # of those last rows
    shared: int  # how many there are
    rows: NDArray[np.int32]  # that each sum adds, end to end
    starts: NDArray[np.int32]  # of each sum in ``rows``, and the end of the last
    history: NDArray[np.int32]  # of each term
    bounds: Indices  # where each unique history's terms start, and the end of the last
    counts: Array  # how many animals have each


@dataclass(frozen=True, eq=False)
class Unique:
    rows: Rows
    sums: Sums
    constants: Array  # the table's first rows, which never change: for members and for visitors
    size: int  # of the table
    steps: int
    history: Indices  # each animal's unique history
    option: Indices  # of `Cohorts`, for each mixture term


class _Table:
    """Hands out rows, or steps."""

    def __init__(self, size: int) -> None:
        self.size, self.pairs = size, [np.empty((0, 2), np.int64)]

    def block(self, rows: Any) -> int:
        self.size += int(rows)
        return self.size - int(rows)

    def blocks(self, lengths: Indices) -> Indices:
        return self.block(lengths.sum()) + np.cumsum(lengths) - lengths

    def sum(self, left: Indices, right: Indices) -> Indices:
        """Rows that hold these sums. Row 0 is zeros, so adding it needs no new row."""
        both = (left > 0) & (right > 0)
        keys = left[both].astype(np.int64) * self.size + right[both]
        distinct, which = np.unique(keys, return_inverse=True)
        self.pairs.append(np.column_stack(np.divmod(distinct, self.size)))
        rows = left + right
        rows[both] = self.block(len(distinct)) + which
        return rows

    def total(self, columns: NDArray[Any]) -> Indices:
        if len(columns) == 1:
            return columns[0]
        return self.sum(*map(self.total, np.array_split(columns, 2)))

    def spelt_out(self, terms: Indices) -> tuple[int, int, NDArray[np.int32], NDArray[np.int32]]:
        """The first four fields of `Sums`. A sum that is seldom used gets no row of its own."""
        pairs = np.concatenate(self.pairs)
        first, end = self.size - len(pairs), self.size
        uses = np.bincount(terms, minlength=end)
        for level in reversed(self.pairs):
            own, end = uses[end - len(level) : end], end - len(level)
            np.add.at(uses, level, np.where(own < _WORTH_A_ROW, own, 1)[:, None])
        stays = (uses >= _WORTH_A_ROW) | (np.arange(self.size) < first)
        shared = np.flatnonzero(stays[first:])
        rows = np.append(pairs[shared], terms)
        owner = np.append(np.arange(len(shared)).repeat(2), len(shared) + np.arange(len(terms)))
        while (split := ~stays[rows]).any():
            rows = np.append(rows[~split], pairs[rows[split] - first])
            owner = np.append(owner[~split], owner[split].repeat(2))
        rows = (np.cumsum(stays) - 1)[rows[np.lexsort((rows, owner))]]
        starts = np.append(0, np.cumsum(np.bincount(owner)))
        return first, len(shared), rows.astype(np.int32), starts.astype(np.int32)


def distinct_rows(*columns: Any) -> tuple[Indices, Indices]:
    """The distinct rows of some columns of whole numbers from 0, and which each row is."""
    shape = [int(column.max(initial=0)) + 1 for column in columns]
    keys, which = np.unique(np.ravel_multi_index(columns, shape), return_inverse=True)
    return np.column_stack(np.unravel_index(keys, shape)), which


def unique_histories(
    counts: NDArray[Any],
    where: NDArray[np.int8],
    sites: int,
    fates: Fates,
    cohorts: Cohorts,
    visiting: Array,
) -> Unique:
    """Histories are the ``counts`` of identifications by animal and occasion, and ``where``.

    ``visiting`` is added to each animal's log chance as a visitor.
    """
    occasions, strata = counts.shape[1], len(cohorts.strata.pool)
    animal, cohort = cohorts.animal, cohorts.cohort
    stratum, own_class = cohorts.stratum[cohort], cohorts.detection_class[cohort]
    who, when = np.nonzero(counts[animal])
    site = where[animal[who], when].astype(np.int64)
    is_first, is_last = np.diff(who, prepend=-1) > 0, np.diff(who, append=len(animal)) > 0
    first, last, again = when[is_first], when[is_last], np.flatnonzero(~is_first)

    seen_as = np.where(is_first, stratum[who], own_class[who])
    sightings, sighting = distinct_rows(seen_as, when, site, counts[animal[who], when])
    gaps, gap = distinct_rows(seen_as[again], when[again - 1], site[again - 1])
    lengths, length = np.zeros(len(gaps), np.int64), when[again] - when[again - 1]
    np.maximum.at(lengths, gap, length)
    # Where nothing more is known than the last identification, one tail serves every start.
    known = np.where(fates.last[animal] > last, fates.last[animal], 0)
    endings, ending = distinct_rows(cohort, known, *(1 * column[animal] for column in fates[1:]))
    earliest = np.full(len(endings), occasions)
    np.minimum.at(earliest, ending, last)
    starts = np.where(np.arange(len(cohorts.stratum)) < strata, 0, occasions - 1)
    np.minimum.at(starts, cohort, first)
    classes = np.full((cohorts.detection_class.max() + 1, 2), occasions)
    classes[cohorts.detection_class, 0] = cohorts.stratum
    np.minimum.at(classes[:, 1], cohorts.detection_class, starts)

    weights = np.column_stack([cohorts.log_weight, cohorts.log_weight + visiting[animal]])
    constants, constant = np.unique(weights, axis=0, return_inverse=True)
    steps = _Table(2 * strata * occasions)
    gap_steps, tail_steps = steps.blocks(lengths + 1), steps.blocks(endings[:, 2] + 1 - earliest)
    cells = _Table(1).blocks(occasions - starts) - starts
    late = first > starts[cohort]
    arrivals, arrival = np.unique((cells[cohort] + first)[late], return_inverse=True)
    table = _Table(1 + len(constants))
    rows = Rows(
        steps=table.block(steps.size * sites),
        reach=table.block(cells[-1] + occasions),
        since=table.block(len(arrivals)),
        seen=table.block(len(sightings)),
        learnt=table.block(len(cohorts.learning)),
        sightings=sightings,
        arrivals=arrivals,
        cells=cells,
        gaps=np.column_stack([gap_steps, gaps, lengths]),
        tails=np.column_stack([tail_steps, endings[:, 0], earliest, endings[:, 1:]]),
        cohorts=np.column_stack([cohorts.stratum, cohorts.detection_class, starts]),
        classes=classes,
    )

    step = stratum[who] * occasions + when
    step[again] = gap_steps[gap] + length
    segment = table.sum(rows.steps + step * sites + site, rows.seen + sighting)
    start = 1 + constant
    start[late] = table.sum(start[late], rows.since + arrival)
    if len(cohorts.learning):
        start = table.sum(start, rows.learnt + cohorts.learnt)
    segment[is_first] = table.sum(segment[is_first], start)
    tail = rows.steps + (tail_steps[ending] + last - earliest[ending]) * sites + site[is_last]
    end = table.sum(rows.reach + cells[cohort] + last, tail)
    segment[is_last] = table.sum(segment[is_last], end)
    by_occasion = np.zeros((occasions, len(animal)), np.int32)
    by_occasion[when, who] = segment
    totals = table.total(by_occasion)

    position = np.arange(len(animal)) - np.searchsorted(animal, animal)
    terms = np.full((len(counts), position.max() + 1), -1)
    terms[animal, position] = totals
    _, example, history, sizes = np.unique(terms, True, True, True, axis=0)
    kept = np.flatnonzero(example[history[animal]] == animal)
    kept = kept[np.argsort(history[animal[kept]], kind="stable")]
    sums = Sums(
        *table.spelt_out(totals[kept]),
        history=history[animal[kept]].astype(np.int32),
        bounds=np.searchsorted(history[animal[kept]], np.arange(len(sizes) + 1)),
        counts=sizes.astype(np.float64),
    )
    return Unique(rows, sums, constants, sums.first + sums.shared, steps.size, history, kept)
