"""The table of segments, and the way back from gradients in its rows to those in the rates.

This is the model of `hmm`, rearranged for speed. A row of a `Table` has a lane for each kind of
animal. Each ``forward`` has its ``backward``, which adds to the arrays whose names start with
``d_``. Those for missing and surviving are gradients in the log. Unless survival differs by site,
it factors out of every gap, and only the tails and a running sum depend on the cohort.
"""

import math
from typing import Any, NamedTuple

from resight.inference._compile.jit import inlined, inner
from resight.inference._compile.simd import Table, exp, if_negative, lane_sum, larger, log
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
    one_site: bool
    places: int
    by_site: int  # 1 if survival differs between places, and otherwise 0
    visitor: int  # the visitors' kind, or -1
    rows: Rows
    kinds: Table  # a row that is 1 for MEMBERS, and one for VISITORS
    years: Table  # by interval: the power that survival is raised to
    uneven: Indices  # by interval: whether that is not 1
    surveys: Indices  # where the surveys of each occasion and site start, and the end of the last
    lanes: int
    table: Table
    d_table: Table
    chance: Table  # by step and place
    d_chance: Table
    arriving: Table  # by stratum, occasion and place
    move: Table  # by interval, place and place
    d_move: Table
    theta: Table  # by detection class and survey
    shrink: Table  # by detection class and occasion
    shrunk: Table
    logit: Table  # this and the next five by `_met`
    seen: Table  # as if there had been a survey
    d_seen: Table
    unseen: Table
    missed: Table
    d_missed: Table
    survive: Table  # this and the next three by `_lived`
    die: Table
    steepness: Table  # the gradient of log(survive) in logit yearly survival
    d_survive: Table
    found: Array  # by stratum: the MEMBERS and VISITORS ever identified
    d_found: Array


@inlined
def _places(work: Work) -> int:
    """With one site this is a constant, so that the loops over places are unrolled."""
    return 2 if work.one_site else work.places


@inlined
def _by_site(work: Work) -> int:
    return 0 if work.one_site else work.by_site


@inlined
def _met(work: Work, detection_class: int, t: int) -> int:
    """The row of the first place. Nothing is missed in the rows before all others."""
    return (1 + detection_class * work.occasions + t) * _places(work)


@inlined
def _lived(work: Work, cohort: int, t: int) -> int:
    """The row of the first place. Everything survives in the rows before all others."""
    return (work.rows.cells[cohort] + t) * (_places(work) if _by_site(work) else 1)


@inlined
def _surveyed(work: Work, t: int, place: int) -> bool:
    cell = t * (_places(work) - 1) + place
    return work.surveys[cell] > work.surveys[cell - 1]


@inlined
def _logistic(x: Any) -> tuple[Any, Any]:
    """The probability with logit ``x``, and its complement."""
    odds = exp(if_negative(x, x, 0.0 - x))
    large = 1.0 / (1.0 + odds)
    small = odds * large
    return if_negative(x, small, large), if_negative(x, large, small)


@inner
def forward_moves(rates: Rates, work: Work) -> None:
    places = _places(work)
    for t in range(work.occasions - 1):
        first, leave = t * places * places, work.kinds[MEMBERS] * rates.leave[t]
        work.move[first] = 1 - rates.back[t]
        for a in range(1, places):
            work.move[first + a] = rates.back[t] * rates.site_shares[1, a - 1]
            work.move[first + a * places] = leave
            for b in range(1, places):
                work.move[first + a * places + b] = (1.0 - leave) * rates.site_moves[a - 1, b - 1]


@inner
def backward_moves(rates: Rates, work: Work, d: Rates) -> None:
    places = _places(work)
    for t in range(work.occasions - 1):
        first, d_leave = t * places * places, 0.0
        d.back[t] -= lane_sum(work.d_move[first])
        for a in range(1, places):
            returning = lane_sum(work.d_move[first + a])
            d.back[t] += returning * rates.site_shares[1, a - 1]
            d.site_shares[1, a - 1] += returning * rates.back[t]
            d_leave += work.d_move[first + a * places]
            staying = 1.0 - work.move[first + a * places]
            for b in range(1, places):
                moving = work.d_move[first + a * places + b]
                d_leave -= moving * rates.site_moves[a - 1, b - 1]
                d.site_moves[a - 1, b - 1] += lane_sum(moving * staying)
        d.leave[t] += lane_sum(d_leave * work.kinds[MEMBERS])


@inner
def forward_detection(rates: Rates, work: Work) -> None:
    rows, sites, surveys = work.rows, _places(work) - 1, len(rates.surveys)
    for g in range(len(rows.classes)):
        shrunk = 0.0
        for t in range(rows.classes[g, 1], work.occasions):
            level, scale = rates.detection[t * work.strata + rows.classes[g, 0]], 0.0
            level += work.kinds[VISITORS] * rates.visitor_detection[t]
            for site in range(sites):
                row, cell = _met(work, g, t) + 1 + site, t * sites + site
                logit, p, q = level + rates.detection_offsets[g, t, site], 0.0, 1.0
                for j in range(work.surveys[cell], work.surveys[cell + 1]):
                    theta, rest = _logistic(logit + rates.surveys[j])
                    work.theta[g * surveys + j] = theta
                    p, q = p + q * theta, larger(q * rest, TINY)
                work.missed[row], scale = q, larger(scale, q)
                if not _surveyed(work, t, 1 + site):
                    p, q = _logistic(logit)
                work.logit[row], work.seen[row], work.unseen[row] = logit, p, q
            # Gaps are divided by this on each occasion so that they cannot underflow. It cancels,
            # so it has no gradient.
            scale += work.move[_places(work)]
            shrunk += log(scale)
            work.shrink[g * work.occasions + t] = 1.0 / scale
            work.shrunk[g * work.occasions + t] = shrunk
    for i in range(len(rows.sightings)):
        row = _met(work, rows.sightings[i, 0], rows.sightings[i, 1]) + 1 + rows.sightings[i, 2]
        odds = float(rows.sightings[i, 3]) * work.logit[row]
        work.table[rows.seen + i] = odds + log(work.missed[row])
    for i in range(len(rates.learning)):
        work.table[rows.learnt + i] = math.log(max(rates.learning[i], TINY))


@inner
def backward_detection(rates: Rates, work: Work, d: Rates) -> None:
    rows, sites, surveys = work.rows, _places(work) - 1, len(rates.surveys)
    for i in range(len(rates.learning)):
        d.learning[i] += lane_sum(work.d_table[rows.learnt + i]) / max(rates.learning[i], TINY)
    for i in range(len(rows.sightings)):
        g, t, site = rows.sightings[i, 0], rows.sightings[i, 1], rows.sightings[i, 2]
        gradient = work.d_table[rows.seen + i]
        work.d_missed[_met(work, g, t) + 1 + site] += gradient
        _add_to_detection(work, d, g, t, site, gradient * float(rows.sightings[i, 3]))
    for g in range(len(rows.classes)):
        for t in range(rows.classes[g, 1], work.occasions):
            for site in range(sites):
                row, cell = _met(work, g, t) + 1 + site, t * sites + site
                rising = work.d_seen[row] * work.unseen[row]
                d_logit = rising * work.seen[row] * (1.0 - _surveyed(work, t, 1 + site))
                for j in range(work.surveys[cell], work.surveys[cell + 1]):
                    gradient = (rising - work.d_missed[row]) * work.theta[g * surveys + j]
                    d_logit += gradient
                    d.surveys[j] += lane_sum(gradient)
                _add_to_detection(work, d, g, t, site, d_logit)


@inlined
def _add_to_detection(work: Work, d: Rates, g: int, t: int, site: int, gradient: Any) -> None:
    d.detection[t * work.strata + work.rows.classes[g, 0]] += gradient
    d.detection_offsets[g, t, site] += lane_sum(gradient)
    d.visitor_detection[t] += lane_sum(gradient * work.kinds[VISITORS])


@inner
def forward_survival(rates: Rates, work: Work) -> None:
    rows, members = work.rows, work.kinds[MEMBERS]
    stay, places = (
        work.kinds[VISITORS] * rates.visitor_stay[0],
        1 + _by_site(work) * (work.places - 1),
    )
    for cohort in range(len(rows.cohorts)):
        stratum, start, reached = rows.cohorts[cohort, 0], rows.cohorts[cohort, 2], 0.0
        for t in range(start, work.occasions - 1):
            level = rates.survival[t * work.strata + stratum] + stay
            for place in range(places):
                own = _lived(work, cohort, t) + place
                logit = level + members * rates.survival_offsets[cohort, t, place]
                work.survive[own], work.die[own] = _logistic(logit)
                work.steepness[own] = logit  # until the next loop
        for t in range(start, work.occasions - 1):
            for place in range(places):
                own, years = _lived(work, cohort, t) + place, work.years[t]
                gone, logit = work.die[own], work.steepness[own]
                logs = log(larger(work.survive[own], gone)) + if_negative(logit, logit, 0.0)
                work.steepness[own], work.die[own] = gone * years, larger(gone, TINY)
                if work.uneven[t]:  # where few die, the log is best had from their share
                    logs = if_negative(gone - 1e-5, gone * (-1.0 - 0.5 * gone), logs) * years
                    work.survive[own] = logs
                    for lane in range(work.lanes):
                        work.die[own, lane] = max(-math.expm1(work.survive[own, lane]), TINY)
                    work.survive[own] = exp(logs)
                if not _by_site(work):
                    reached += logs
                    work.table[rows.reach + own + 1] = reached
    for i in range(len(rows.arrivals)):
        work.table[rows.since + i] = 0.0 - work.table[rows.reach + rows.arrivals[i]]


@inner
def backward_survival(work: Work, d: Rates) -> None:
    rows, members, d_stay = work.rows, work.kinds[MEMBERS], 0.0
    for i in range(len(rows.arrivals)):
        work.d_table[rows.reach + rows.arrivals[i]] -= work.d_table[rows.since + i]
    for cohort in range(len(rows.cohorts)):
        stratum, d_reach = rows.cohorts[cohort, 0], 0.0
        for t in range(work.occasions - 2, rows.cohorts[cohort, 2] - 1, -1):
            for place in range(1 + _by_site(work) * (work.places - 1)):
                own = _lived(work, cohort, t) + place
                if not _by_site(work):
                    d_reach += work.d_table[rows.reach + own + 1]
                gradient = (d_reach + work.d_survive[own]) * work.steepness[own]
                d.survival[t * work.strata + stratum] += gradient
                d.survival_offsets[cohort, t, place] = lane_sum(gradient * members)
                d_stay += gradient
    d.visitor_stay[0] += lane_sum(d_stay * work.kinds[VISITORS])


@inlined
def _carry(work: Work, step: int, t: int, met: int, lived: int, scale: Any, to: int) -> Any:
    """The chance at place ``to`` after a step's animals are missed at t, survive and move."""
    places, total = _places(work), -0.0  # which the compiler need not add
    for a in range(places):
        through = work.missed[met + a] * work.survive[lived + a * _by_site(work)] * scale
        total += work.chance[step * places + a] * (
            through * work.move[(t * places + a) * places + to]
        )
    return total


@inlined
def _carry_back(work: Work, step: int, t: int, met: int, lived: int, scale: Any) -> None:
    """Set a step's gradient from that of the next."""
    places = _places(work)
    for a in range(places):
        own, row = lived + a * _by_site(work), (t * places + a) * places
        through = work.missed[met + a] * work.survive[own] * scale
        flow, worth = work.chance[step * places + a] * through, -0.0
        for b in range(places):
            later = work.d_chance[(step + 1) * places + b]
            work.d_move[row + b] += flow * later
            worth += work.move[row + b] * later
        work.d_chance[step * places + a] = worth * through
        work.d_missed[met + a] += flow * worth
        work.d_survive[own] += flow * worth


@inlined
def _in_table(work: Work, step: int, place: int) -> int:
    return work.rows.steps + step * (_places(work) - 1) + place - 1


@inlined
def _write(work: Work, step: int, place: int, chance: Any, shift: Any) -> None:
    """Keep a chance and, at a site, put its log in the table."""
    if place:
        chance = larger(chance, TINY)
        work.table[_in_table(work, step, place)] = log(chance) + shift
    work.chance[step * _places(work) + place] = chance


@inlined
def _write_back(work: Work, step: int) -> None:
    for place in range(1, _places(work)):
        row = step * _places(work) + place
        work.d_chance[row] += work.d_table[_in_table(work, step, place)] / work.chance[row]


@inlined
def _clear(work: Work, step: int) -> None:
    for place in range(_places(work)):
        work.d_chance[step * _places(work) + place] = 0.0


@inlined
def _share(rates: Rates, t: int, place: int) -> float:
    """Of the members that enter."""
    return (1 - rates.away[t]) * rates.site_shares[min(t, 1), place - 1] if place else rates.away[t]


@inlined
def _visiting(work: Work, stratum: int, t: int, place: int) -> tuple[float, float]:
    """The members expected to be identified, and the arriving visitors for each at ratio 1."""
    met = _met(work, stratum, t) + place
    row = ((work.strata + stratum) * work.occasions + t) * _places(work) + place
    new = work.die[_lived(work, stratum, t - 1), work.visitor] if t else 1.0
    members = lane_sum(work.chance[row] * work.seen[met])
    return members, new / max(work.seen[met, work.visitor], 1e-100)


@inner
def forward_heads(rates: Rates, work: Work) -> None:
    """Follow those that enter and are not yet identified.

    Visitors come in proportion to the members expected, so first follow all members that enter.
    """
    places = _places(work)
    for stratum in range(work.strata):
        for expected in range(int(work.visitor >= 0), -1, -1):
            first, found = (expected * work.strata + stratum) * work.occasions, 0.0
            for t in range(work.occasions):
                met, lived = _met(work, stratum, t), _lived(work, stratum, t - 1)
                for a in range(places):
                    row = (stratum * work.occasions + t) * places + a
                    work.arriving[row] = rates.entry[t * work.strata + stratum] * _share(
                        rates, t, a
                    )
                    if a and not expected and work.visitor >= 0:
                        members, each = _visiting(work, stratum, t, a)
                        work.arriving[row, work.visitor] = rates.visitor_ratio[t] * members * each
                    chance, missed = work.arriving[row], (met - places) * (1 - expected)
                    if t:
                        chance += _carry(work, first + t - 1, t - 1, missed, lived, 1.0, a)
                    if expected:
                        work.chance[(first + t) * places + a] = chance
                        continue
                    _write(work, first + t, a, chance, -0.0)
                    if a and _surveyed(work, t, a):
                        found += chance * work.seen[met + a]
            work.found[stratum, MEMBERS] = lane_sum(found * work.kinds[MEMBERS])
            work.found[stratum, VISITORS] = lane_sum(found * work.kinds[VISITORS])


@inner
def backward_heads(rates: Rates, work: Work, d: Rates) -> None:
    for stratum in range(work.strata):
        d_found = work.kinds[MEMBERS] * work.d_found[stratum, MEMBERS]
        d_found += work.kinds[VISITORS] * work.d_found[stratum, VISITORS]
        for expected in range(1 + (work.visitor >= 0)):
            first = (expected * work.strata + stratum) * work.occasions
            for t in range(work.occasions - 1, -1, -1):
                met, lived = _met(work, stratum, t), _lived(work, stratum, t)
                if t < work.occasions - 1:
                    _carry_back(work, first + t, t, met * (1 - expected), lived, 1.0)
                else:
                    _clear(work, first + t)
                if not expected:
                    _write_back(work, first + t)
                for a in range(_places(work)):
                    row = (first + t) * _places(work) + a
                    if a:  # what each identification is worth
                        each = d_found if _surveyed(work, t, a) else 0.0
                        if expected:
                            each = _visiting_back(rates, work, d, stratum, t, a)
                        work.d_chance[row] += each * work.seen[met + a]
                        work.d_seen[met + a] += each * work.chance[row]
                    _enter_back(rates, d, t * work.strata + stratum, t, a, work.d_chance[row])


@inlined
def _visiting_back(rates: Rates, work: Work, d: Rates, stratum: int, t: int, place: int) -> float:
    """Return the gradient in the members expected to be identified."""
    (members, each), visitor = _visiting(work, stratum, t, place), work.visitor
    row = (stratum * work.occasions + t) * _places(work) + place
    met, worth = _met(work, stratum, t) + place, work.d_chance[row, visitor]
    in_log = worth * work.arriving[row, visitor]
    d.visitor_ratio[t] += worth * members * each
    work.d_seen[met, visitor] -= in_log / max(work.seen[met, visitor], 1e-100)
    if t:
        own = _lived(work, stratum, t - 1)
        work.d_survive[own, visitor] -= in_log * work.survive[own, visitor] / work.die[own, visitor]
    return worth * rates.visitor_ratio[t] * each


@inlined
def _enter_back(rates: Rates, d: Rates, row: int, t: int, place: int, worth: Any) -> None:
    d.entry[row] += worth * _share(rates, t, place)
    d_share = lane_sum(worth * rates.entry[row])
    if place:
        d.away[t] -= d_share * rates.site_shares[min(t, 1), place - 1]
        d.site_shares[min(t, 1), place - 1] += d_share * (1 - rates.away[t])
    else:
        d.away[t] += d_share


@inlined
def _gap_step(work: Work, g: int, left: int, t: int) -> tuple[int, int, Any]:
    """What carries a gap on from occasion t. With survival by site, a class is a cohort."""
    lived = _lived(work, g, t) if _by_site(work) else 0
    scale = 1.0 if t == left else work.shrink[g * work.occasions + t]
    return _met(work, g, t) * (t > left), lived, scale


@inner
def forward_gaps(work: Work) -> None:
    """Alive at each place, and missed since the occasion that the gap leaves."""
    gaps = work.rows.gaps
    for i in range(len(gaps)):
        first, g, left = gaps[i, 0], gaps[i, 1], gaps[i, 2]
        work.chance[first * _places(work) + 1 + gaps[i, 3]] = 1.0
        start = work.shrunk[g * work.occasions + left]
        for t in range(left, left + gaps[i, 4]):
            (met, lived, scale), step = _gap_step(work, g, left, t), first + t - left
            shift = work.shrunk[g * work.occasions + t] - start
            for a in range(_places(work)):
                _write(work, step + 1, a, _carry(work, step, t, met, lived, scale, a), shift)


@inner
def backward_gaps(work: Work) -> None:
    gaps = work.rows.gaps
    for i in range(len(gaps)):
        first, g, left = gaps[i, 0], gaps[i, 1], gaps[i, 2]
        _clear(work, first + gaps[i, 4])
        for t in range(left + gaps[i, 4] - 1, left - 1, -1):
            (met, lived, scale), step = _gap_step(work, g, left, t), first + t - left
            _write_back(work, step + 1)
            _carry_back(work, step, t, met, lived, scale)


@inlined
def _tail(rates: Rates, work: Work, i: int) -> Any:
    """A tail's step for occasion 0, its cohort and occasions, and the weight of a death."""
    tails = work.rows.tails
    first, known, limit, recorded = tails[i, 2], tails[i, 3], tails[i, 4], float(tails[i, 6])
    sign = work.kinds[MEMBERS] * (2 * recorded - 1)
    dies = limit < work.occasions - 1 and not tails[i, 5]
    weight = sign * rates.recording[0] + (1 - recorded)
    return tails[i, 0] - first, tails[i, 1], first, known, limit, dies, weight, sign


@inner
def forward_tails(rates: Rates, work: Work) -> None:
    """Never identified after t, and ending as the record says."""
    places = _places(work)
    for i in range(len(work.rows.tails)):
        step, cohort, first, known, limit, dies, weight, _ = _tail(rates, work, i)
        g = work.rows.cohorts[cohort, 1]
        for t in range(limit, first - 1, -1):
            met, lived = _met(work, g, t + 1), _lived(work, cohort, t)
            for a in range(places):
                own, chance = lived + a * _by_site(work), 0.0
                if t == limit and not dies:
                    chance = 1.0
                elif t >= known:
                    chance = work.die[own] * weight
                if t < limit:
                    for b in range(places):
                        through = work.move[(t * places + a) * places + b] * work.missed[met + b]
                        chance += (
                            through * work.survive[own] * work.chance[(step + t + 1) * places + b]
                        )
                _write(work, step + t, a, chance, -0.0)


@inner
def backward_tails(rates: Rates, work: Work, d: Rates) -> None:
    places, d_recording = _places(work), 0.0
    for i in range(len(work.rows.tails)):
        step, cohort, first, known, limit, dies, weight, sign = _tail(rates, work, i)
        g = work.rows.cohorts[cohort, 1]
        _clear(work, step + first)
        for t in range(first, limit + int(dies)):
            met, lived, now = _met(work, g, t + 1), _lived(work, cohort, t), (step + t) * places
            _write_back(work, step + t)
            if t >= known:
                for a in range(places):
                    own, worth = lived + a * _by_site(work), work.d_chance[now + a]
                    d_recording += worth * work.die[own] * sign
                    work.d_survive[own] -= worth * work.survive[own] * weight
            if t == limit:
                break
            for b in range(places):
                reaching, later = -0.0, work.chance[now + places + b] * work.missed[met + b]
                for a in range(places):
                    own, cell = lived + a * _by_site(work), (t * places + a) * places + b
                    flow = work.d_chance[now + a] * work.survive[own]
                    work.d_move[cell] += flow * later
                    flow *= work.move[cell]
                    reaching += flow
                    if _by_site(work):
                        work.d_survive[own] += flow * later
                if not _by_site(work):
                    work.d_survive[lived] += reaching * later
                work.d_missed[met + b] += reaching * later
                work.d_chance[now + places + b] = reaching * work.missed[met + b]
    d.recording[0] = lane_sum(d_recording)
