"""The table of segments, and the way back from gradients in its rows to those in the rates.

This is the model of `hmm`, rearranged for speed. Arrays are rows x kinds of animal, padded to the
SIMD width. Each ``forward`` has its ``backward``, which adds to the arrays whose names start with
``d_``. Those for missing and surviving are gradients in the log. Unless survival differs by site,
it factors out of every gap, and only the tails and a running sum depend on the cohort.
"""

import math
from typing import Any, NamedTuple

from resight.inference._compile.jit import inlined, inner
from resight.inference._compile.simd import (
    WIDTH,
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
from resight.jollyseber.hmm import TINY, Array, Indices

MEMBERS, VISITORS = range(2)


class Rates(NamedTuple):
    """What the model gives the likelihood, and likewise the gradient in each."""

    entry: Array  # occasions x components: a component's weight times its chance of entering then
    detection: Array  # the logit, on one survey
    survival: Array  # the logit, yearly
    detection_offsets: Array  # added to that: detection classes x occasions x sites
    survival_offsets: Array  # cohorts x intervals x places, or one value for all places
    surveys: Array  # added to detection, by survey
    leave: Array  # by interval
    back: Array
    away: Array  # by occasion: the share of entrants
    site_moves: Array  # sites x sites
    site_shares: Array  # of those there at the start, and of those that enter or come back
    recording: Array  # one number
    visitor_ratio: Array  # by occasion: identified visitors for each identified member
    visitor_detection: Array  # by occasion: the logit, on one survey
    visitor_stay: Array  # one number: the logit
    learning: Array  # the chance of each thing that can be known of a factor


class Work(NamedTuple):
    """The study, and room to work in."""

    occasions: int
    strata: int
    one_site: tuple[int, ...]  # empty if there are more. A tuple's length is known when compiling
    places: int
    by_site: int  # 1 if survival differs between places, and otherwise 0
    visitor: int  # the visitors' kind, or -1
    kinds: Array  # a row that is 1 for MEMBERS, and one for VISITORS
    years: Array  # by interval: the power that survival is raised to
    uneven: Indices  # by interval: whether that is not 1
    surveys: Indices  # where the surveys of each occasion and site start, and the end of the last
    table: Array
    d_table: Array
    chance: Array  # by step and place
    d_chance: Array
    arriving: Array  # by stratum, occasion and place
    move: Array  # by interval, place and place
    d_move: Array
    theta: Array  # by detection class and survey
    shrink: Array  # by detection class and occasion
    shrunk: Array
    logit: Array  # this and the next five by `_met`
    seen: Array  # as if there had been a survey
    d_seen: Array
    unseen: Array
    missed: Array
    d_missed: Array
    survive: Array  # this and the next three by `_lived`
    die: Array
    steepness: Array  # the gradient of log(survive) in logit yearly survival
    d_survive: Array
    found: Array  # by stratum: the MEMBERS and VISITORS ever identified
    d_found: Array


@inlined
def _places(work: Work) -> int:
    """With one site this is a constant, so that the loops over places are unrolled."""
    return 2 if len(work.one_site) else work.places


@inlined
def _by_site(work: Work) -> int:
    return 0 if len(work.one_site) else work.by_site


@inlined
def _met(work: Work, detection_class: int, t: int) -> int:
    """The row of the first place. Nothing is missed in the rows before all others."""
    return (1 + detection_class * work.occasions + t) * _places(work)


@inlined
def _lived(work: Work, cohort: int, t: int) -> int:
    """The row of the first place. Everything survives in the rows before all others."""
    return (1 + cohort * work.occasions + t) * (_places(work) if _by_site(work) else 1)


@inlined
def _surveyed(work: Work, t: int, place: int) -> float:
    cell = t * (_places(work) - 1) + place
    return 1.0 * (work.surveys[cell] > work.surveys[cell - 1])


@inlined
def _logistic(x: Any) -> tuple[Any, Any, Any]:
    """The probability with logit ``x``, its complement, and the larger of the two."""
    odds = exp(if_negative(x, x, 0.0 - x))
    large = 1.0 / (1.0 + odds)
    small = odds * large
    return if_negative(x, small, large), if_negative(x, large, small), large


@inner
def forward_moves(rates: Rates, work: Work) -> None:
    places = _places(work)
    for k in range(0, work.table.shape[1], WIDTH):
        for t in range(work.occasions - 1):
            first, leave = t * places * places, load(work.kinds, MEMBERS, k) * rates.leave[t]
            store(work.move, first, k, spread(1 - rates.back[t]))
            for a in range(1, places):
                store(work.move, first + a, k, spread(rates.back[t] * rates.site_shares[1, a - 1]))
                store(work.move, first + a * places, k, leave)
                for b in range(1, places):
                    moving = (1.0 - leave) * rates.site_moves[a - 1, b - 1]
                    store(work.move, first + a * places + b, k, moving)


@inner
def backward_moves(rates: Rates, work: Work, d: Rates) -> None:
    places = _places(work)
    for k in range(0, work.table.shape[1], WIDTH):
        for t in range(work.occasions - 1):
            first, d_leave = t * places * places, spread(0.0)
            d.back[t] -= lane_sum(load(work.d_move, first, k))
            for a in range(1, places):
                returning = lane_sum(load(work.d_move, first + a, k))
                d.back[t] += returning * rates.site_shares[1, a - 1]
                d.site_shares[1, a - 1] += returning * rates.back[t]
                d_leave += load(work.d_move, first + a * places, k)
                staying = 1.0 - load(work.move, first + a * places, k)
                for b in range(1, places):
                    moving = load(work.d_move, first + a * places + b, k)
                    d_leave -= moving * rates.site_moves[a - 1, b - 1]
                    d.site_moves[a - 1, b - 1] += lane_sum(moving * staying)
            d.leave[t] += lane_sum(d_leave * load(work.kinds, MEMBERS, k))


@inner
def forward_detection(rates: Rates, rows: Rows, work: Work) -> None:
    sites, surveys = _places(work) - 1, len(rates.surveys)
    for k in range(0, work.table.shape[1], WIDTH):
        for g in range(len(rows.classes)):
            shrunk = spread(0.0)
            for t in range(rows.classes[g, 1], work.occasions):
                level = load(rates.detection, t * work.strata + rows.classes[g, 0], k)
                level += load(work.kinds, VISITORS, k) * rates.visitor_detection[t]
                scale = spread(0.0)
                for site in range(sites):
                    row, logit = (
                        _met(work, g, t) + 1 + site,
                        level + rates.detection_offsets[g, t, site],
                    )
                    p, q = spread(0.0), spread(1.0)
                    for j in range(
                        work.surveys[t * sites + site], work.surveys[t * sites + site + 1]
                    ):
                        theta, rest, _ = _logistic(logit + rates.surveys[j])
                        store(work.theta, g * surveys + j, k, theta)
                        p, q = p + q * theta, larger(q * rest, TINY)
                    store(work.missed, row, k, q)
                    scale = larger(scale, q)
                    if not _surveyed(work, t, 1 + site):
                        p, q, _ = _logistic(logit)
                    store(work.logit, row, k, logit)
                    store(work.seen, row, k, p)
                    store(work.unseen, row, k, q)
                # Gaps are divided by this on each occasion so that they cannot underflow. It
                # cancels, so it has no gradient.
                scale += load(work.move, _places(work), k)
                shrunk += log(scale)
                store(work.shrink, g * work.occasions + t, k, 1.0 / scale)
                store(work.shrunk, g * work.occasions + t, k, shrunk)
        for i in range(len(rows.sightings)):
            row = _met(work, rows.sightings[i, 0], rows.sightings[i, 1]) + 1 + rows.sightings[i, 2]
            odds = float(rows.sightings[i, 3]) * load(work.logit, row, k)
            store(work.table, rows.seen + i, k, odds + log(load(work.missed, row, k)))
        for i in range(len(rates.learning)):
            store(work.table, rows.learnt + i, k, log(spread(max(rates.learning[i], TINY))))


@inner
def backward_detection(rates: Rates, rows: Rows, work: Work, d: Rates) -> None:
    sites, surveys = _places(work) - 1, len(rates.surveys)
    for k in range(0, work.table.shape[1], WIDTH):
        for i in range(len(rates.learning)):
            whole = lane_sum(load(work.d_table, rows.learnt + i, k))
            d.learning[i] += whole / max(rates.learning[i], TINY)
        for i in range(len(rows.sightings)):
            g, t, site = rows.sightings[i, 0], rows.sightings[i, 1], rows.sightings[i, 2]
            gradient = load(work.d_table, rows.seen + i, k)
            add(work.d_missed, _met(work, g, t) + 1 + site, k, gradient)
            _add_to_detection(rows, work, d, g, t, site, k, gradient * float(rows.sightings[i, 3]))
        for g in range(len(rows.classes)):
            for t in range(rows.classes[g, 1], work.occasions):
                for site in range(sites):
                    row, d_logit = _met(work, g, t) + 1 + site, spread(0.0)
                    rising = load(work.d_seen, row, k) * load(work.unseen, row, k)
                    for j in range(
                        work.surveys[t * sites + site], work.surveys[t * sites + site + 1]
                    ):
                        gradient = rising - load(work.d_missed, row, k)
                        gradient *= load(work.theta, g * surveys + j, k)
                        d_logit += gradient
                        d.surveys[j] += lane_sum(gradient)
                    if not _surveyed(work, t, 1 + site):
                        d_logit = rising * load(work.seen, row, k)
                    _add_to_detection(rows, work, d, g, t, site, k, d_logit)


@inlined
def _add_to_detection(
    rows: Rows, work: Work, d: Rates, g: int, t: int, site: int, k: int, gradient: Any
) -> None:
    add(d.detection, t * work.strata + rows.classes[g, 0], k, gradient)
    d.detection_offsets[g, t, site] += lane_sum(gradient)
    d.visitor_detection[t] += lane_sum(gradient * load(work.kinds, VISITORS, k))


@inner
def forward_survival(rates: Rates, rows: Rows, work: Work) -> None:
    for cohort in range(len(rows.cohorts)):
        for k in range(0, work.table.shape[1], WIDTH):
            members, reached = load(work.kinds, MEMBERS, k), spread(0.0)
            stay = load(work.kinds, VISITORS, k) * rates.visitor_stay[0]
            for t in range(rows.cohorts[cohort, 2], work.occasions - 1):
                level = load(rates.survival, t * work.strata + rows.cohorts[cohort, 0], k) + stay
                for place in range(rates.survival_offsets.shape[2]):
                    own, years = _lived(work, cohort, t) + place, load(work.years, t, k)
                    logit = level + members * rates.survival_offsets[cohort, t, place]
                    phi, gone, large = _logistic(logit)
                    logs = log(large) + if_negative(logit, logit, 0.0)
                    store(work.steepness, own, k, gone * years)
                    store(work.survive, own, k, phi)
                    store(work.die, own, k, larger(gone, TINY))
                    if work.uneven[t]:  # where few die, the log is best had from their share
                        logs = if_negative(gone - 1e-5, gone * (-1.0 - 0.5 * gone), logs) * years
                        store(work.survive, own, k, logs)
                        for lane in range(k, k + WIDTH):
                            work.die[own, lane] = max(-math.expm1(work.survive[own, lane]), TINY)
                        store(work.survive, own, k, exp(logs))
                    if not _by_site(work):
                        reached += logs
                store(work.table, rows.reach + cohort * work.occasions + t + 1, k, reached)
                store(work.table, rows.since + cohort * work.occasions + t + 1, k, 0.0 - reached)


@inner
def backward_survival(rows: Rows, work: Work, d: Rates) -> None:
    for k in range(0, work.table.shape[1], WIDTH):
        members, d_stay = load(work.kinds, MEMBERS, k), spread(0.0)
        for cohort in range(len(rows.cohorts)):
            d_reach = spread(0.0)
            for t in range(work.occasions - 2, rows.cohorts[cohort, 2] - 1, -1):
                if not _by_site(work):
                    d_reach += load(work.d_table, rows.reach + cohort * work.occasions + t + 1, k)
                    d_reach -= load(work.d_table, rows.since + cohort * work.occasions + t + 1, k)
                for place in range(d.survival_offsets.shape[2]):
                    own = _lived(work, cohort, t) + place
                    gradient = d_reach + load(work.d_survive, own, k)
                    gradient *= load(work.steepness, own, k)
                    add(d.survival, t * work.strata + rows.cohorts[cohort, 0], k, gradient)
                    d.survival_offsets[cohort, t, place] += lane_sum(gradient * members)
                    d_stay += gradient
        d.visitor_stay[0] += lane_sum(d_stay * load(work.kinds, VISITORS, k))


@inlined
def _carry(work: Work, step: int, t: int, k: int, met: int, lived: int, scale: Any, to: int) -> Any:
    """The chance at place ``to`` after a step's animals are missed at t, survive and move."""
    places, total = _places(work), spread(0.0)
    for a in range(places):
        through = load(work.missed, met + a, k) * load(work.survive, lived + a * _by_site(work), k)
        through *= scale * load(work.move, (t * places + a) * places + to, k)
        total += load(work.chance, step * places + a, k) * through
    return total


@inlined
def _carry_back(work: Work, step: int, t: int, k: int, met: int, lived: int, scale: Any) -> None:
    """Set a step's gradient from that of the next."""
    places = _places(work)
    for a in range(places):
        own, row = lived + a * _by_site(work), (t * places + a) * places
        through = load(work.missed, met + a, k) * load(work.survive, own, k) * scale
        flow, worth = load(work.chance, step * places + a, k) * through, spread(0.0)
        for b in range(places):
            later = load(work.d_chance, (step + 1) * places + b, k)
            add(work.d_move, row + b, k, flow * later)
            worth += load(work.move, row + b, k) * later
        store(work.d_chance, step * places + a, k, worth * through)
        add(work.d_missed, met + a, k, flow * worth)
        add(work.d_survive, own, k, flow * worth)


@inlined
def _write(rows: Rows, work: Work, step: int, place: int, k: int, chance: Any, shift: Any) -> None:
    """Keep a chance and, at a site, put its log in the table."""
    if place:
        chance = larger(chance, TINY)
        store(
            work.table, rows.steps + step * (_places(work) - 1) + place - 1, k, log(chance) + shift
        )
    store(work.chance, step * _places(work) + place, k, chance)


@inlined
def _write_back(rows: Rows, work: Work, step: int, k: int) -> None:
    for place in range(1, _places(work)):
        row = step * _places(work) + place
        in_log = load(work.d_table, rows.steps + step * (_places(work) - 1) + place - 1, k)
        add(work.d_chance, row, k, in_log / load(work.chance, row, k))


@inlined
def _clear(work: Work, step: int, k: int) -> None:
    for place in range(_places(work)):
        store(work.d_chance, step * _places(work) + place, k, spread(0.0))


@inlined
def _share(rates: Rates, t: int, place: int) -> float:
    """Of the members that enter."""
    return (1 - rates.away[t]) * rates.site_shares[min(t, 1), place - 1] if place else rates.away[t]


@inlined
def _visiting(work: Work, stratum: int, t: int, place: int) -> tuple[float, float]:
    """The members expected to be identified, and the arriving visitors for each at ratio 1."""
    met, members = _met(work, stratum, t) + place, spread(0.0)
    row = ((work.strata + stratum) * work.occasions + t) * _places(work) + place
    for k in range(0, work.table.shape[1], WIDTH):
        members += load(work.chance, row, k) * load(work.seen, met, k)
    new = work.die[_lived(work, stratum, t - 1), work.visitor] if t else 1.0
    return lane_sum(members), new / max(work.seen[met, work.visitor], 1e-100)


@inner
def _follow(rows: Rows, work: Work, stratum: int, heads: bool) -> None:
    """Follow those that enter: all of them, or in the heads those not yet identified."""
    first = (stratum if heads else work.strata + stratum) * work.occasions
    for k in range(0, work.table.shape[1], WIDTH):
        found = spread(0.0)
        for t in range(work.occasions):
            met, lived = _met(work, stratum, t - 1) * heads, _lived(work, stratum, t - 1)
            for a in range(_places(work)):
                chance = load(work.arriving, (stratum * work.occasions + t) * _places(work) + a, k)
                if t:
                    chance += _carry(work, first + t - 1, t - 1, k, met, lived, 1.0, a)
                if not heads:
                    store(work.chance, (first + t) * _places(work) + a, k, chance)
                    continue
                _write(rows, work, first + t, a, k, chance, 0.0)
                if a and _surveyed(work, t, a):
                    found += chance * load(work.seen, _met(work, stratum, t) + a, k)
        for kind in (MEMBERS, VISITORS):
            work.found[stratum, kind] += lane_sum(found * load(work.kinds, kind, k))


@inner
def forward_heads(rates: Rates, rows: Rows, work: Work) -> None:
    for stratum in range(work.strata):
        first = stratum * work.occasions
        for k in range(0, work.table.shape[1], WIDTH):
            for t in range(work.occasions):
                entry = load(rates.entry, t * work.strata + stratum, k)
                for a in range(_places(work)):
                    store(
                        work.arriving,
                        (first + t) * _places(work) + a,
                        k,
                        entry * _share(rates, t, a),
                    )
        if work.visitor >= 0:
            _follow(rows, work, stratum, work.visitor < 0)
            for t in range(work.occasions):
                for a in range(1, _places(work)):
                    members, each = _visiting(work, stratum, t, a)
                    row = (first + t) * _places(work) + a
                    work.arriving[row, work.visitor] = rates.visitor_ratio[t] * members * each
        _follow(rows, work, stratum, stratum >= 0)


@inner
def backward_heads(rates: Rates, rows: Rows, work: Work, d: Rates) -> None:
    for stratum in range(work.strata):
        for expected in range(1 + (work.visitor >= 0)):
            first = (expected * work.strata + stratum) * work.occasions
            for t in range(work.occasions - 1, -1, -1):
                met, lived = _met(work, stratum, t), _lived(work, stratum, t)
                for k in range(0, work.table.shape[1], WIDTH):
                    if t < work.occasions - 1:
                        _carry_back(work, first + t, t, k, met * (1 - expected), lived, 1.0)
                    else:
                        _clear(work, first + t, k)
                    if not expected:
                        _write_back(rows, work, first + t, k)
                for a in range(_places(work)):
                    row = (first + t) * _places(work) + a
                    worth = _visiting_back(rates, work, d, stratum, t, a) if a and expected else 0.0
                    for k in range(0, work.table.shape[1], WIDTH):
                        if a:  # what each identification is worth
                            each = spread(worth)
                            if not expected and _surveyed(work, t, a):
                                each = load(work.kinds, MEMBERS, k) * work.d_found[stratum, MEMBERS]
                                each += (
                                    load(work.kinds, VISITORS, k) * work.d_found[stratum, VISITORS]
                                )
                            add(work.d_chance, row, k, each * load(work.seen, met + a, k))
                            add(work.d_seen, met + a, k, each * load(work.chance, row, k))
                        _enter_back(rates, work, d, stratum, t, a, k, load(work.d_chance, row, k))


@inlined
def _visiting_back(rates: Rates, work: Work, d: Rates, stratum: int, t: int, place: int) -> float:
    """Return the gradient in the members expected to be identified."""
    (members, each), visitor = _visiting(work, stratum, t, place), work.visitor
    row, met = (
        (stratum * work.occasions + t) * _places(work) + place,
        _met(work, stratum, t) + place,
    )
    worth = work.d_chance[row, visitor]
    in_log = worth * work.arriving[row, visitor]
    d.visitor_ratio[t] += worth * members * each
    work.d_seen[met, visitor] -= in_log / max(work.seen[met, visitor], 1e-100)
    if t:
        own = _lived(work, stratum, t - 1)
        work.d_survive[own, visitor] -= in_log * work.survive[own, visitor] / work.die[own, visitor]
    return worth * rates.visitor_ratio[t] * each


@inlined
def _enter_back(
    rates: Rates, work: Work, d: Rates, stratum: int, t: int, place: int, k: int, worth: Any
) -> None:
    add(d.entry, t * work.strata + stratum, k, worth * _share(rates, t, place))
    d_share = lane_sum(worth * load(rates.entry, t * work.strata + stratum, k))
    if place:
        d.away[t] -= d_share * rates.site_shares[min(t, 1), place - 1]
        d.site_shares[min(t, 1), place - 1] += d_share * (1 - rates.away[t])
    else:
        d.away[t] += d_share


@inlined
def _gap_step(work: Work, g: int, left: int, t: int, k: int) -> tuple[int, int, Any]:
    """What carries a gap on from occasion t. With survival by site, a class is a cohort."""
    lived = _lived(work, g, t) * _by_site(work)
    if t == left:
        return 0, lived, spread(1.0)
    return _met(work, g, t), lived, load(work.shrink, g * work.occasions + t, k)


@inner
def forward_gaps(rows: Rows, work: Work) -> None:
    """Alive at each place, and missed since the occasion that the gap leaves."""
    for i in range(len(rows.gaps)):
        first, g, left = rows.gaps[i, 0], rows.gaps[i, 1], rows.gaps[i, 2]
        for k in range(0, work.table.shape[1], WIDTH):
            store(work.chance, first * _places(work) + 1 + rows.gaps[i, 3], k, spread(1.0))
            start = load(work.shrunk, g * work.occasions + left, k)
            for t in range(left, left + rows.gaps[i, 4]):
                (met, lived, scale), step = _gap_step(work, g, left, t, k), first + t - left
                shift = load(work.shrunk, g * work.occasions + t, k) - start
                for a in range(_places(work)):
                    chance = _carry(work, step, t, k, met, lived, scale, a)
                    _write(rows, work, step + 1, a, k, chance, shift)


@inner
def backward_gaps(rows: Rows, work: Work) -> None:
    for i in range(len(rows.gaps)):
        first, g, left = rows.gaps[i, 0], rows.gaps[i, 1], rows.gaps[i, 2]
        for k in range(0, work.table.shape[1], WIDTH):
            _clear(work, first + rows.gaps[i, 4], k)
            for t in range(left + rows.gaps[i, 4] - 1, left - 1, -1):
                (met, lived, scale), step = _gap_step(work, g, left, t, k), first + t - left
                _write_back(rows, work, step + 1, k)
                _carry_back(work, step, t, k, met, lived, scale)


@inlined
def _tail(rates: Rates, rows: Rows, work: Work, i: int, k: int) -> Any:
    """A tail's step for occasion 0, its cohort and occasions, and the weight of a death."""
    first, known, limit = rows.tails[i, 2], rows.tails[i, 3], rows.tails[i, 4]
    recorded = float(rows.tails[i, 6])
    sign = load(work.kinds, MEMBERS, k) * (2 * recorded - 1)
    dies = limit < work.occasions - 1 and not rows.tails[i, 5]
    weight = sign * rates.recording[0] + (1 - recorded)
    return rows.tails[i, 0] - first, rows.tails[i, 1], first, known, limit, dies, weight, sign


@inner
def forward_tails(rates: Rates, rows: Rows, work: Work) -> None:
    """Never identified after t, and ending as the record says."""
    places = _places(work)
    for i in range(len(rows.tails)):
        for k in range(0, work.table.shape[1], WIDTH):
            step, cohort, first, known, limit, dies, weight, _ = _tail(rates, rows, work, i, k)
            for t in range(limit, first - 1, -1):
                met = _met(work, rows.cohorts[cohort, 1], t + 1)
                for a in range(places):
                    own, chance = _lived(work, cohort, t) + a * _by_site(work), spread(0.0)
                    for b in range(places if t < limit else 0):
                        through = load(work.move, (t * places + a) * places + b, k)
                        through *= load(work.missed, met + b, k) * load(work.survive, own, k)
                        chance += through * load(work.chance, (step + t + 1) * places + b, k)
                    if t == limit and not dies:
                        chance = spread(1.0)
                    elif t >= known:
                        chance += load(work.die, own, k) * weight
                    _write(rows, work, step + t, a, k, chance, 0.0)


@inner
def backward_tails(rates: Rates, rows: Rows, work: Work, d: Rates) -> None:
    places, d_recording = _places(work), spread(0.0)
    for i in range(len(rows.tails)):
        for k in range(0, work.table.shape[1], WIDTH):
            step, cohort, first, known, limit, dies, weight, sign = _tail(rates, rows, work, i, k)
            _clear(work, step + first, k)
            for t in range(first, limit + int(dies)):
                met, lived = _met(work, rows.cohorts[cohort, 1], t + 1), _lived(work, cohort, t)
                _write_back(rows, work, step + t, k)
                for a in range(places if t >= known else 0):
                    own, worth = (
                        lived + a * _by_site(work),
                        load(work.d_chance, (step + t) * places + a, k),
                    )
                    d_recording += worth * load(work.die, own, k) * sign
                    add(work.d_survive, own, k, 0.0 - worth * load(work.survive, own, k) * weight)
                for b in range(places if t < limit else 0):
                    row, reaching = (step + t + 1) * places + b, spread(0.0)
                    later = load(work.chance, row, k) * load(work.missed, met + b, k)
                    for a in range(places):
                        own, cell = lived + a * _by_site(work), (t * places + a) * places + b
                        flow = load(work.d_chance, (step + t) * places + a, k)
                        flow *= load(work.survive, own, k)
                        add(work.d_move, cell, k, flow * later)
                        flow *= load(work.move, cell, k)
                        add(work.d_survive, own, k, flow * later)
                        reaching += flow
                    add(work.d_missed, met + b, k, reaching * later)
                    store(work.d_chance, row, k, reaching * load(work.missed, met + b, k))
    d.recording[0] = lane_sum(d_recording)
