"""The table of stretches, and the way back from gradients in its rows to those in the rates.

This is the life process of `process`, rearranged for speed. Arrays are rows x components, padded
to whole `lanes`. Each ``fill`` has its ``pull``, which adds to the arrays whose names start with
``d_``. Those for missing and surviving are gradients in the log. Survival is the same here and
away, so it factors out of every gap, and only tails and the running sum depend on the cohort.
"""

import math
from typing import Any, NamedTuple

from resight.inference._compile.jit import inlined, inner
from resight.inference._compile.simd import (
    LANES,
    add,
    exp,
    if_negative,
    lane_sum,
    larger,
    load,
    log,
    spread,
    store,
)
from resight.jollyseber._fast.unique import Rows
from resight.jollyseber.likelihood.process import TINY, Array, Indices


class Rates(NamedTuple):
    """What the model gives the table, and likewise the gradient in each."""

    entry: Array  # a component's weight times its chance of entering then
    detection: Array  # logit, on one survey
    survival: Array  # logit, yearly
    surveys: Array  # added to detection, by survey
    ages: Array  # added to survival: cohorts x intervals
    leave: Array  # by interval
    back: Array
    away: Array  # one number: the share of entrants
    recording: Array  # one number
    visitors: Array  # by occasion: identified visitors for each identified member
    orders: Array  # for each of the rows' sightings: its log chance for an identified visitor


class Work(NamedTuple):
    """The study, and room to work in."""

    intervals: Array
    surveys: Indices  # where each occasion's surveys start, and the end of the last
    padding: Array  # one row, which is impossible in the lanes that hold no component
    table: Array
    d_table: Array
    here: Array  # beside each row of the table, the two chances that its recursion carries
    there: Array
    theta: Array  # by survey
    seen: Array  # this and the next seven by occasion
    missed: Array
    shrink: Array
    shrunk: Array
    alive: Array
    d_missed: Array
    d_leave: Array
    d_back: Array
    survive: Array  # this and the next three by cohort and interval
    die: Array
    steepness: Array  # the slope of log(survive) in logit yearly survival
    d_survive: Array


@inlined
def _logistic(x: Any) -> tuple[Any, Any, Any]:
    """The probability with logit ``x``, its complement, and the larger of the two."""
    odds = exp(if_negative(x, x, 0.0 - x))
    large = 1.0 / (1.0 + odds)
    small = odds * large
    return if_negative(x, small, large), if_negative(x, large, small), large


@inner
def fill_detection(rates: Rates, rows: Rows, work: Work) -> None:
    for t in range(len(work.seen)):
        for k in range(0, work.seen.shape[1], LANES):
            p, q = spread(0.0), spread(1.0)
            for j in range(work.surveys[t], work.surveys[t + 1]):
                theta, rest, _ = _logistic(load(rates.detection, t, k) + rates.surveys[j])
                store(work.theta, j, k, theta)
                p, q = p + q * theta, larger(q * rest, TINY)
            store(work.seen, t, k, p)
            store(work.missed, t, k, q)
            # Gaps are divided by this on each occasion so that they cannot underflow. It cancels,
            # so it has no gradient.
            scale = q + (rates.leave[0] if len(rates.leave) else 0.0)
            store(work.shrink, t, k, 1.0 / scale)
            store(
                work.shrunk, t, k, log(scale) + (load(work.shrunk, t - 1, k) if t else spread(0.0))
            )
    for i in range(len(rows.sightings)):
        t, times = rows.sightings[i, 0], float(rows.sightings[i, 1])
        for k in range(0, work.seen.shape[1], LANES):
            store(work.table, rows.seen + i, k, times * load(rates.detection, t, k))
            store(work.table, rows.orders + i, k, spread(rates.orders[i]))


@inner
def pull_detection(rows: Rows, work: Work, d: Rates) -> None:
    for k in range(0, work.seen.shape[1], LANES):
        for i in range(len(rows.sightings)):
            t, times = rows.sightings[i, 0], float(rows.sightings[i, 1])
            add(d.detection, t, k, times * load(work.d_table, rows.seen + i, k))
            d.orders[i] += lane_sum(load(work.d_table, rows.orders + i, k))
        for t in range(len(work.seen)):
            for j in range(work.surveys[t], work.surveys[t + 1]):
                slope = 0.0 - load(work.d_missed, t, k) * load(work.theta, j, k)
                add(d.detection, t, k, slope)
                d.surveys[j] += lane_sum(slope)
        for t in range(len(work.intervals)):
            d.leave[t] += lane_sum(load(work.d_leave, t, k))
            d.back[t] += lane_sum(load(work.d_back, t, k))


@inner
def fill_survival(rates: Rates, rows: Rows, work: Work) -> None:
    occasions, width = work.seen.shape
    for cohort in range(len(rows.starts)):
        for t in range(rows.starts[cohort], occasions - 1):
            own, years = cohort * occasions + t, work.intervals[t]
            for k in range(0, width, LANES):
                logit = load(rates.survival, t, k) + rates.ages[cohort, t]
                phi, gone, large = _logistic(logit)
                store(work.survive, own, k, phi)
                store(work.die, own, k, larger(gone, TINY))
                store(work.steepness, own, k, gone * years)
                store(work.d_survive, own, k, log(large) + if_negative(logit, logit, 0.0))
            for k in range(width if years != 1 else 0):
                yearly = (
                    math.log1p(-work.die[own, k])
                    if work.die[own, k] < 0.5
                    else work.d_survive[own, k]
                )
                work.d_survive[own, k] = whole = yearly * years
                work.survive[own, k], work.die[own, k] = (
                    math.exp(whole),
                    max(-math.expm1(whole), TINY),
                )
            for k in range(0, width, LANES):
                reached = load(work.table, rows.reach + own, k) + load(work.d_survive, own, k)
                store(work.table, rows.reach + own + 1, k, reached)
                store(work.table, rows.since + own + 1, k, 0.0 - reached)
                store(work.d_survive, own, k, spread(0.0))  # it only lent its room to the log


@inner
def pull_survival(rows: Rows, work: Work, d: Rates) -> None:
    occasions, width = work.seen.shape
    for cohort in range(len(rows.starts)):
        for k in range(0, width, LANES):
            d_reach = spread(0.0)
            for t in range(occasions - 2, rows.starts[cohort] - 1, -1):
                own = cohort * occasions + t
                d_reach += load(work.d_table, rows.reach + own + 1, k)
                d_reach -= load(work.d_table, rows.since + own + 1, k)
                slope = (d_reach + load(work.d_survive, own, k)) * load(work.steepness, own, k)
                add(d.survival, t, k, slope)
                d.ages[cohort, t] += lane_sum(slope)


@inlined
def _moved(here: Any, there: Any, rates: Rates, t: int) -> tuple[Any, Any]:
    """The chances here and away after interval t."""
    leave, back = rates.leave[t], rates.back[t]
    return here * (1 - leave) + there * back, here * leave + there * (1 - back)


@inlined
def _unmoved(here: Any, there: Any, rates: Rates, t: int) -> tuple[Any, Any]:
    """The transpose of `_moved`: what is expected here and away before interval t."""
    leave, back = rates.leave[t], rates.back[t]
    return here * (1 - leave) + there * leave, here * back + there * (1 - back)


@inlined
def _pull_move(here: Any, there: Any, gain: Any, work: Work, t: int, k: int) -> None:
    """``gain`` is how much more an animal away after interval t is worth than one that is here."""
    add(work.d_leave, t, k, here * gain)
    add(work.d_back, t, k, 0.0 - there * gain)


@inner
def fill_heads(rates: Rates, rows: Rows, work: Work) -> tuple[float, float]:
    """Return the chance that a member is ever identified, and the visitors for each member."""
    identified, visitors, away = spread(0.0), spread(0.0), rates.away[0]
    for k in range(0, work.seen.shape[1], LANES):
        here, there, alive = spread(0.0), spread(0.0), spread(0.0)
        for t in range(len(work.seen)):
            if t:
                phi = load(work.survive, t - 1, k)
                here, there = _moved(here * phi, there * phi, rates, t - 1)
                alive *= phi
            entering, p = larger(load(rates.entry, t, k), TINY), load(work.seen, t, k)
            here, there, alive = (
                here + entering * (1 - away),
                there + entering * away,
                alive + entering,
            )
            store(work.here, rows.heads + t, k, here)
            store(work.there, rows.heads + t, k, there)
            store(work.alive, t, k, alive)
            identified += here * p
            here = larger(here * load(work.missed, t, k), TINY)
            store(work.table, rows.heads + t, k, log(here) + load(work.padding, 0, k))
            if rows.visits:  # entrants are then away at the long-run share, so it never changes
                visiting = larger(alive * p * (rates.visitors[t] * (1 - away)), TINY)
                store(work.here, rows.visits + t, k, visiting)
                store(work.table, rows.visits + t, k, log(visiting) + load(work.padding, 0, k))
                visitors += visiting
    return lane_sum(identified), lane_sum(visitors)


@inner
def pull_heads(
    rates: Rates, rows: Rows, work: Work, d_identified: float, d_visitors: float, d: Rates
) -> None:
    d_away, away = spread(0.0), rates.away[0]
    for k in range(0, work.seen.shape[1], LANES):
        d_here, d_there, d_alive = spread(0.0), spread(0.0), spread(0.0)
        for t in range(len(work.seen) - 1, -1, -1):
            here, there = load(work.here, rows.heads + t, k), load(work.there, rows.heads + t, k)
            p, q, alive = load(work.seen, t, k), load(work.missed, t, k), load(work.alive, t, k)
            if t < len(work.seen) - 1:
                phi = load(work.survive, t, k)
                _pull_move(here * q, there, phi * (d_there - d_here), work, t, k)
                d_here, d_there = _unmoved(d_here * phi, d_there * phi, rates, t)
                d_alive *= phi
                add(work.d_survive, t, k, d_here * here * q + d_there * there + d_alive * alive)
            firsts, d_seen = load(work.d_table, rows.heads + t, k), d_identified * here
            if rows.visits:
                slope = load(work.d_table, rows.visits + t, k) / load(work.here, rows.visits + t, k)
                slope += d_visitors
                d.visitors[t] += lane_sum(slope * alive * p) * (1 - away)
                slope *= rates.visitors[t]
                d_away -= slope * alive * p
                d_alive += slope * p * (1 - away)
                d_seen += slope * alive * (1 - away)
            add(work.d_missed, t, k, firsts + (d_here * here - d_seen) * q)
            d_here = d_here * q + d_identified * p + firsts / here
            store(d.entry, t, k, d_here * (1 - away) + d_there * away + d_alive)
            d_away += (d_there - d_here) * load(rates.entry, t, k)
    d.away[0] = lane_sum(d_away)


@inner
def fill_gaps(rates: Rates, rows: Rows, work: Work) -> None:
    """Here at t and missed since s, t included, leaving survival aside."""
    for s in range(len(rows.gaps)):
        for k in range(0, work.seen.shape[1], LANES):
            here, there, start = spread(1.0), spread(0.0), load(work.shrunk, s, k)
            for step in range(rows.gaps[s, 1]):
                t, row = s + step + 1, rows.gaps[s, 0] + step
                here, there = _moved(here, there, rates, t - 1)
                shrink = load(work.shrink, t, k)
                here, there = (
                    larger(here * (load(work.missed, t, k) * shrink), TINY),
                    there * shrink,
                )
                store(work.here, row, k, here)
                store(work.there, row, k, there)
                store(work.table, row, k, log(here) + (load(work.shrunk, t, k) - start))


@inner
def pull_gaps(rates: Rates, rows: Rows, work: Work) -> None:
    for s in range(len(rows.gaps)):
        for k in range(0, work.seen.shape[1], LANES):
            d_here, d_there = spread(0.0), spread(0.0)
            for step in range(rows.gaps[s, 1] - 1, -1, -1):
                t, row = s + step + 1, rows.gaps[s, 0] + step
                here, shrink = load(work.here, row, k), load(work.shrink, t, k)
                d_here += load(work.d_table, row, k) / here
                add(work.d_missed, t, k, d_here * here)
                d_here *= load(work.missed, t, k) * shrink
                d_there *= shrink
                here, there = spread(1.0), spread(0.0)
                if step:
                    here, there = load(work.here, row - 1, k), load(work.there, row - 1, k)
                _pull_move(here, there, d_there - d_here, work, t - 1, k)
                d_here, d_there = _unmoved(d_here, d_there, rates, t - 1)


@inlined
def _tail(rates: Rates, rows: Rows, i: int, occasions: int) -> Any:
    """A tail's row for occasion 0, its cohort's row, its occasions, and the weight of a death."""
    row, cohort, first, known = (
        rows.tails[i, 0],
        rows.tails[i, 1],
        rows.tails[i, 2],
        rows.tails[i, 3],
    )
    limit, removed, recorded = rows.tails[i, 4], rows.tails[i, 5], rows.tails[i, 6]
    weight = rates.recording[0] if recorded else 1 - rates.recording[0]
    dies = limit < occasions - 1 and not removed
    return row - first, cohort * occasions, first, known, limit, dies, weight, 2.0 * recorded - 1


@inner
def fill_tails(rates: Rates, rows: Rows, work: Work) -> None:
    """Never identified after t, and ending as the record says."""
    for i in range(len(rows.tails)):
        row, own, first, known, limit, dies, weight, _ = _tail(rates, rows, i, len(work.seen))
        for k in range(0, work.seen.shape[1], LANES):
            here = there = load(work.die, own + limit, k) * weight if dies else spread(1.0)
            for t in range(limit, first - 1, -1):
                if t < limit:
                    here, there = _unmoved(here * load(work.missed, t + 1, k), there, rates, t)
                    phi = load(work.survive, own + t, k)
                    death = load(work.die, own + t, k) * (weight if t >= known else 0.0)
                    here, there = death + phi * here, death + phi * there
                here = larger(here, TINY)
                store(work.here, row + t, k, here)
                store(work.there, row + t, k, there)
                store(work.table, row + t, k, log(here))


@inner
def pull_tails(rates: Rates, rows: Rows, work: Work, d: Rates) -> None:
    d_recording = spread(0.0)
    for i in range(len(rows.tails)):
        row, own, first, known, limit, dies, weight, sign = _tail(rates, rows, i, len(work.seen))
        for k in range(0, work.seen.shape[1], LANES):
            d_here, d_there = spread(0.0), spread(0.0)
            for t in range(first, limit + int(dies)):
                d_here += load(work.d_table, row + t, k) / load(work.here, row + t, k)
                phi = load(work.survive, own + t, k)
                if t >= known:
                    d_recording += (d_here + d_there) * load(work.die, own + t, k) * sign
                    add(work.d_survive, own + t, k, (d_here + d_there) * phi * -weight)
                if t < limit:
                    here = load(work.here, row + t + 1, k) * load(work.missed, t + 1, k)
                    there = load(work.there, row + t + 1, k)
                    _pull_move(d_here * phi, d_there * phi, there - here, work, t, k)
                    d_here, d_there = _moved(d_here * phi, d_there * phi, rates, t)
                    add(work.d_survive, own + t, k, d_here * here + d_there * there)
                    add(work.d_missed, t + 1, k, d_here * here)
                    d_here *= load(work.missed, t + 1, k)
    d.recording[0] = lane_sum(d_recording)
