"""Histories in the form that the kernel reads: pooled, and written as sums of table rows.

An identification reveals the state, so a history is a chain of stretches: a head up to the first
identification, a gap between each and the next, and a tail after the last. Its log probability in
one component is the sum of a row for each. Neighbouring rows are added in pairs, then those pairs
in pairs, and each distinct pair is added once, so histories share most of the work.

A history may have several readings, whose probabilities are added: that of a visitor, or one for
each year in which the animal may have been born.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight.jollyseber.likelihood.process import Array, Fates, Indices

IMPOSSIBLE = -1e100
VISITOR = -1  # in place of a cohort


class Rows(NamedTuple):
    """Which rows the table needs. Each integer is the first row of a block."""

    heads: int  # by occasion: here, and missed so far, this occasion included
    visits: int  # by occasion: the intensity of identified visitors; 0 in a model without them
    reach: int  # by cohort and occasion: survival from the cohort's start
    since: int  # the same, negated
    seen: int  # for each of ``sightings``: the odds of being identified that often
    orders: int  # for each of ``sightings``: the chance of those identifications for a visitor
    sightings: Indices  # occasion, number of identifications
    gaps: Indices  # by occasion left: the first row, and the number of occasions that it covers
    tails: Indices  # the first row, cohort, first occasion, then the fields of `Fates`
    starts: Indices  # by cohort: the occasion of its first identification


class Sums(NamedTuple):
    """How rows add up to histories."""

    pairs: Indices  # the two earlier rows that each of the table's last rows is the sum of
    readings: Indices  # the two rows that each reading is the sum of, and its history
    bounds: Indices  # where each distinct history's readings start, and the end of the last
    counts: Array  # how many animals have each distinct history


@dataclass(frozen=True, eq=False)
class Pooled:
    rows: Rows
    sums: Sums
    constants: Array  # the table's first rows, which never change: rows x known groups
    size: int  # of the table
    history: Indices  # each animal's distinct history
    cohort: Indices  # of each reading, or VISITOR


class _Table:
    """Hands out rows."""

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


def pool(
    counts: NDArray[Any],
    fates: Fates,
    *,
    group: Indices | None = None,
    cohorts: Indices | None = None,
    may_visit: NDArray[np.bool_] | None = None,
) -> Pooled:
    """Pool identical histories, given as the ``counts`` of identifications by animal and occasion.

    ``group`` numbers each animal's known group, and ``cohorts`` gives its first possible cohort
    and the number that are possible. ``may_visit`` marks the animals that may be visitors.
    """
    animals, occasions = counts.shape
    group = np.zeros(animals, np.int64) if group is None else group
    lowest, choices = np.tile([0, 1], (animals, 1)).T if cohorts is None else cohorts.T
    animal = np.repeat(np.arange(animals), choices)
    opening = np.cumsum(choices) - choices
    cohort = lowest[animal] + np.arange(len(animal)) - opening[animal]

    who, when = np.nonzero(counts[animal])
    is_first, is_last = np.diff(who, prepend=-1) > 0, np.diff(who, append=len(animal)) > 0
    first, last, before = when[is_first], when[is_last], np.roll(when, 1)
    starts = np.full(cohort.max() + 1, occasions - 1)
    np.minimum.at(starts, np.append(cohort, 0), np.append(first, 0))
    spans = np.zeros(occasions, np.int64)
    np.maximum.at(spans, before[~is_first], (when - before)[~is_first])
    kinds, kind = np.unique(
        counts[animal[who], when] * np.int64(occasions) + when, return_inverse=True
    )
    # Where nothing more is known than the last identification, one tail serves every start.
    known = np.where(fates.last[animal] > last, fates.last[animal], 0)
    endings = np.column_stack([cohort, known, *(column[animal] for column in fates[1:])])
    endings, ending = np.unique(endings, axis=0, return_inverse=True)
    earliest = np.full(len(endings), occasions)
    np.minimum.at(earliest, ending, last)

    constants, constant = _constants(group, choices)
    table = _Table(len(constants))
    tails = table.blocks(endings[:, 2] + 1 - earliest)
    rows = Rows(
        heads=table.block(occasions),
        visits=0 if may_visit is None else table.block(occasions),
        reach=table.block(len(starts) * occasions),
        since=table.block(len(starts) * occasions),
        seen=table.block(len(kinds)),
        orders=table.block(len(kinds)),
        sightings=np.column_stack(np.divmod(kinds, occasions)[::-1]),
        gaps=np.column_stack([table.blocks(spans), spans]),
        tails=np.column_stack([tails, endings[:, 0], earliest, endings[:, 1:]]),
        starts=starts,
    )

    stretch = rows.gaps[before, 0] + when - before - 1
    start = table.sum(rows.since + cohort * occasions + first, constant[animal])
    stretch[is_first] = table.sum(rows.heads + first, start)
    stretch = table.sum(stretch, rows.seen + kind)
    end = table.sum(rows.reach + cohort * occasions + last, tails[ending] + last - earliest[ending])
    stretch[is_last] = table.sum(stretch[is_last], end)
    by_occasion = np.zeros((max(occasions, 2), len(animal)), np.int32)
    by_occasion[when, who] = stretch
    readings = np.column_stack([_added(half, table) for half in np.array_split(by_occasion, 2)])

    _, example, history, sizes = np.unique(
        readings[opening] @ [table.size, 1], True, True, return_counts=True
    )
    if may_visit is not None:
        once = opening[may_visit]
        visits = table.sum(rows.visits + first[once], constant[may_visit])
        readings = np.vstack(
            [readings, np.column_stack([visits, rows.orders + kind[is_first][once]])]
        )
        animal, cohort = np.append(animal, animal[once]), np.append(cohort, [VISITOR] * len(once))
    kept = np.flatnonzero(example[history[animal]] == animal)
    kept = kept[np.argsort(history[animal[kept]], kind="stable")]
    sums = Sums(
        pairs=np.concatenate(table.pairs),
        readings=np.column_stack([readings[kept], history[animal[kept]]]),
        bounds=np.searchsorted(history[animal[kept]], np.arange(len(sizes) + 1)),
        counts=sizes.astype(np.float64),
    )
    return Pooled(rows, sums, constants, table.size, history, cohort[kept].astype(np.int64))


def _constants(group: Indices, choices: Indices) -> tuple[Array, Indices]:
    """Rows that keep an animal in its known group and weigh its readings, and each animal's row."""
    groups = int(group.max()) + 1
    kinds, kind = np.unique(choices * groups + group, return_inverse=True)
    own = (kinds % groups)[:, None] == np.arange(groups)
    rows = np.vstack(
        [np.zeros(groups), np.where(own, -np.log(kinds // groups)[:, None], IMPOSSIBLE)]
    )
    return rows, np.where(rows[kind + 1].any(axis=1), kind + 1, 0)


def _added(columns: NDArray[Any], table: _Table) -> Indices:
    if len(columns) == 1:
        return columns[0]
    return table.sum(*(_added(half, table) for half in np.array_split(columns, 2)))
