"""The model by brute force: list every life that an animal could have had, and add them up.

A life is a component, the first occasion alive and the last, and the place on each of them: 0 for
away, or a site from 1. Nothing here uses a recursion or any code of the model.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import integrate
from scipy.special import expit, log_expit, logit, logsumexp


@dataclass(frozen=True)
class Record:
    """What is known of one animal; -1 where nothing is."""

    seen: tuple[int, ...]  # 0, or the site
    alive_until: int = -1
    dead_by: int = -1
    removed: bool = False
    group: int | None = None
    surveys: tuple[int, ...] | None = None  # without them, only the occasions count
    births: tuple[int | None, ...] = (None,)  # each year in which it may have been born
    sex: str = ""
    injured: int | None = None  # the occasion on which that was noted

    @property
    def first(self):
        return next((t for t, site in enumerate(self.seen) if site), len(self.seen))


@dataclass(frozen=True)
class Sites:
    surveyed: np.ndarray  # occasions x sites
    moves: np.ndarray
    shares: np.ndarray  # of those there at the start, and of all who come later
    detection: np.ndarray  # by site, added to the logit
    survival: np.ndarray


@dataclass(frozen=True)
class Classes:
    """Survival by age class, as logits less that of the last."""

    starts: tuple[int, ...]
    effects: tuple[float, ...]

    def known(self, age):
        return self.effects[sum(age >= start for start in self.starts) - 1]

    def unknown(self, years):
        return 0.0


@dataclass(frozen=True)
class Siler:
    """Survival by a Siler curve, as logits less that of a newcomer of unknown age."""

    parameters: tuple[float, ...]
    least_age: int = 1

    @cached_property
    def _living(self):
        (a1, a2, a3, b1, b3), x = self.parameters, np.arange(400)
        return np.exp(-a1 / b1 * (1 - np.exp(-b1 * x)) - a2 * x + a3 / b3 * (1 - np.exp(b3 * x)))

    def _from(self, age):
        return logit(self._living[age + 1 :].sum() / self._living[age:].sum())

    @property
    def centre(self):
        return self._from(self.least_age)

    def known(self, age):
        return logit(self._living[age + 1] / self._living[age]) - self.centre

    def unknown(self, years):
        return self._from(self.least_age + years) - self.centre


@dataclass(frozen=True)
class World:
    """Rates as occasions x components, with the clusters of each known group side by side."""

    entry: np.ndarray  # weight times beta
    logit_detection: np.ndarray  # on one survey
    logit_survival: np.ndarray  # per year
    intervals: np.ndarray
    surveyed: np.ndarray
    recording: float = 0.0
    groups: int = 1
    paper: bool = False  # known states are fixed, and not modelled
    out_of_season: bool = False
    leave: float = 0.0
    back: float = 1.0
    entrants_here: bool = False  # as in MARK
    survey_occasions: np.ndarray | None = None  # by default, one on each surveyed occasion
    survey_effects: np.ndarray | None = None
    visitor_ratio: np.ndarray | None = None  # by occasion, to the members identified
    visitor_detection: np.ndarray | None = None  # by occasion, the logit on one survey
    unaged: np.ndarray | None = None  # by occasion, the chance that a member's birth is not known
    ages: Classes | Siler | None = None
    sex_effect: float = 0.0
    years: np.ndarray | None = None  # of the occasions, whole
    sites: Sites | None = None
    stay: float = 0.0  # a visitor's chance, for each year
    arrivals: np.ndarray | None = None  # occasions x components x places; by default as members do
    learning: np.ndarray | None = None  # by group: the chance, at each identification
    injury: tuple[float, float] = (0.0, 0.0)  # its effects on detection and on survival

    @cached_property
    def _sites(self):
        return self.sites or Sites(self.surveyed[:, None], np.eye(1), np.ones((2, 1)), [0], [0])

    @property
    def unobserved(self):
        """With no surveys nobody is identified, so that the unseen lives are all lives."""
        sites = self.sites and replace(self.sites, surveyed=self.sites.surveyed & False)
        return replace(self, surveyed=self.surveyed & False, survey_occasions=None, sites=sites)

    def survey_logits(self, t, logits):
        """Surveys x components, given the occasion's own logits."""
        if self.survey_occasions is None:
            return np.zeros((int(self.surveyed[t]), 1)) + logits
        return self.survey_effects[self.survey_occasions == t, None] + logits

    def _sightings(self, record, t, place):
        """The log chance of an occasion's part of the record, for an animal at this place."""
        logits = self.logit_detection[t]
        if record.seen[t] not in (0, place):
            return np.full_like(logits, -np.inf)
        if not (place and self._sites.surveyed[t, place - 1]):
            return np.zeros_like(logits)
        if record.injured is not None and t > max(record.first, record.injured):
            logits = logits + self.injury[0]
        each = self.survey_logits(t, logits + self._sites.detection[place - 1])
        missed = log_expit(-each).sum(axis=0)
        if not record.seen[t]:
            return missed
        if record.surveys is None:
            return np.log(-np.expm1(missed))
        found = np.array(record.surveys, bool)[self.survey_occasions == t, None]
        return log_expit(np.where(found, each, -each)).sum(axis=0)

    def _all_sightings(self, record):
        """Occasions x places x components."""
        places, occasions = range(1 + len(self._sites.moves)), range(len(self.entry))
        return np.array([[self._sightings(record, t, a) for a in places] for t in occasions])

    @cached_property
    def p_at(self):
        """The chance of being identified, as occasions x places x components."""
        return -np.expm1(self._all_sightings(self.unseen()))

    @property
    def p(self):
        """That at the first site."""
        return self.p_at[:, 1]

    def yearly_logits(self, record, birth):
        """Of survival, as intervals x components. What is known acts from the first sighting on."""
        logits, first = self.logit_survival.copy(), record.first
        for t in range(first, len(logits)):
            logits[t] += {"F": -0.5, "M": 0.5, "": 0}[record.sex] * self.sex_effect
            logits[t] += self.injury[1] * (record.injured is not None and t >= record.injured)
            if self.ages and birth is None:
                logits[t] += self.ages.unknown(self.years[t] - self.years[first])
            elif self.ages:
                logits[t] += self.ages.known(self.years[t] - birth)
        return logits

    @cached_property
    def _moves(self):
        """By interval, the chance of going from each place to each."""
        one, sites = (
            np.array([[1 - self.back, self.back], [self.leave, 1 - self.leave]]),
            self._sites,
        )
        moves = np.zeros((len(self.intervals), *[1 + len(sites.moves)] * 2))
        for move, years in zip(moves, self.intervals, strict=True):
            (still, back), (leave, stay) = np.linalg.matrix_power(one, max(1, round(years)))
            move[0], move[1:, 0] = [still, *back * sites.shares[1]], leave
            move[1:, 1:] = stay * sites.moves
        return moves

    def _arriving(self, t):
        """The share of entrants at each place, as places x components."""
        if self.arrivals is not None:
            return self.arrivals[t].T
        away = 0 if self.entrants_here else self.leave / (self.leave + self.back)
        return np.array([away, *(1 - away) * self._sites.shares[min(t, 1)]])[:, None]

    def _whereabouts(self, seen, entered, left):
        """Every series of places through a life, and the log chance of each by component."""
        places = range(0 if self.leave else 1, 1 + len(self._sites.moves))
        options = [(seen[t],) if seen[t] else places for t in range(entered, left + 1)]
        where = np.array(list(itertools.product(*options)), int)
        moving = self._moves[np.arange(entered, left), where[:, :-1], where[:, 1:]].prod(axis=1)
        return where, _log(self._arriving(entered)[where[:, 0]] * moving[:, None])

    def _known_alive(self, record):
        known = list(np.flatnonzero(record.seen))
        if record.alive_until >= 0 and (self.paper or self.out_of_season):
            known.append(record.alive_until)
        return known

    def _spans(self, record):
        """Each entry and exit that the record allows, whether it dies, and the record's chance."""
        occasions, known = len(self.entry), self._known_alive(record)
        for entered, left in itertools.combinations_with_replacement(range(occasions), 2):
            if not all(entered <= t <= left for t in known):
                continue
            if record.removed and left != known[-1]:
                continue
            if 0 <= record.dead_by <= left:
                continue
            dies = left < occasions - 1 and not record.removed
            factor = 1.0
            if dies and known and not self.paper:
                if record.dead_by < 0:
                    factor = 1 - self.recording
                else:
                    factor = self.recording * (record.dead_by == left + 1)
            if factor > 0:
                yield entered, left, dies, factor

    def _in_group(self, record):
        """The log chance of what is known of the animal's group, by component."""
        width = self.entry.shape[1]
        group = np.arange(width) // (width // self.groups)
        chance = 1.0 * ((group == record.group) | (record.group is None))
        if self.learning is not None and any(record.seen):
            unlearnt = (1 - self.learning[group]) ** np.count_nonzero(record.surveys or record.seen)
            chance *= unlearnt if record.group is None else 1 - unlearnt
        return _log(chance)

    def every_life(self, record):
        """Entry, exit, series of places, and their log chances with the record, by component."""
        sightings, by_site = self._all_sightings(record), self._sites.survival
        start = _log(self.entry / len(record.births)) + self._in_group(record)
        by_place = np.array([np.mean(by_site), *by_site])[:, None]
        for birth in record.births:
            logits = self.yearly_logits(record, birth)[:, None] + by_place
            stay = log_expit(logits) * self.intervals[:, None, None]
            for entered, left, dies, factor in self._spans(record):
                where, moving = self._whereabouts(record.seen, entered, left)
                t = np.arange(entered, left + 1)
                logs = (
                    start[entered]
                    + stay[t[:-1], where[:, :-1]].sum(axis=1)
                    + moving
                    + sightings[t, where].sum(axis=1)
                    + (np.log(-np.expm1(stay[left, where[:, -1]])) if dies else 0)
                    + np.log(factor)
                )
                yield entered, left, where, logs

    def lives(self, record):
        """The log probability of the record and each member's life, as component x entry x exit."""
        occasions, width = self.entry.shape
        result = np.full((width, occasions, occasions), -np.inf)
        for entered, left, _, logs in self.every_life(record):
            result[:, entered, left] = np.logaddexp.reduce([result[:, entered, left], *logs])
        return result

    def at(self, record):
        """The probability of the record and of being a member, as `p_at` is laid out."""
        result = np.zeros_like(self.p_at)
        for entered, left, where, logs in self.every_life(record):
            np.add.at(result, (np.arange(entered, left + 1), where), np.exp(logs)[:, None])
        return result

    def here(self, record):
        """That at any site."""
        return self.at(record)[:, 1:].sum(axis=1)

    @cached_property
    def visiting(self):
        """The visitors' own world, with a component for each group, or None."""
        if self.visitor_ratio is None:
            return None
        occasions, steps = len(self.entry), np.maximum(self.intervals.round(), 1)
        logits = np.zeros(occasions) if self.visitor_detection is None else self.visitor_detection
        world = replace(
            self,
            entry=np.ones((occasions, self.groups)),
            logit_detection=np.tile(logits[:, None], self.groups),
            logit_survival=np.full((occasions - 1, self.groups), logit(self.stay)),
            intervals=steps,
            sites=self.sites and replace(self.sites, survival=0 * self.sites.survival),
            **{"leave": 0, "recording": 0, "sex_effect": 0, "injury": (self.injury[0], 0)},
            **dict.fromkeys(("ages", "visitor_ratio")),
        )
        met = self.unobserved.at(self.unseen())[:, 1:] * self._p_if_surveyed()
        met = met.reshape(*met.shape[:2], self.groups, -1).sum(axis=3)
        there = self.visitor_ratio[:, None, None] * met / world._p_if_surveyed()
        new = there * np.append(1, 1 - self.stay**steps)[:, None, None]
        return replace(world, arrivals=np.insert(new, 0, 0, axis=1).swapaxes(1, 2))

    def _p_if_surveyed(self):
        usual = expit(self.logit_detection[:, None] + np.array(self._sites.detection)[:, None])
        return np.where(self._sites.surveyed[..., None], self.p_at[:, 1:], usual)

    @cached_property
    def visitors(self):
        """The visitors ever identified for each member, by group."""
        if not (world := self.visiting):
            return np.zeros(self.groups)
        return world.arrivals.sum(axis=(0, 2)) - np.exp(world.lives(self.unseen())).sum(axis=(1, 2))

    def log_visit(self, record):
        """The log intensity of visitors with this record, by group."""
        member = record.dead_by >= 0 or record.births != (None,) or not any(record.seen)
        if member or not self.visiting:
            return np.full(self.groups, -np.inf)
        logs = np.logaddexp.reduce(self.visiting.lives(record), axis=(1, 2))
        return logs if self.unaged is None else logs - np.log(self.unaged[record.first])

    def log_probability(self, record):
        return logsumexp(np.append(self.lives(record), self.log_visit(record)))

    def conditional(self, record):
        """The probability of each life, given the record. What is left over is a visit."""
        return np.exp(self.lives(record) - self.log_probability(record))

    def unseen(self, group=None):
        return Record((0,) * len(self.entry), group=group)

    def identified(self, group=None):
        """p*: the chance of entering, less that of never being identified; and the visitors."""
        real = self.entry.reshape(len(self.entry), self.groups, -1).sum(axis=(0, 2)) + self.visitors
        real = real.sum() if group is None else real[group]
        return real - np.exp(self.log_probability(self.unseen(group)))

    def log_likelihood(self, records, rows, shape):
        """A real row is a member or an identified visitor."""
        everyone = 1 + self.visitors.sum()
        term = log_augmented(self.identified() / everyone, len(records), rows, shape)
        return sum(map(self.log_probability, records)) - len(records) * np.log(everyone) + term


def _log(chances):
    with np.errstate(divide="ignore"):
        return np.log(chances)


def log_augmented(identified, animals, rows, shape):
    """log of psi^n (1 - psi p*)^M, averaged over psi ~ Beta(shape, 1) by quadrature."""
    if np.isinf(shape):
        return rows * np.log1p(-identified)

    def log_density(psi):
        return (
            np.log(shape) + (animals + shape - 1) * np.log(psi) + rows * np.log1p(-psi * identified)
        )

    mode = min(animals / ((animals + rows) * identified), 1)
    top, width = log_density(mode), mode / np.sqrt(animals)
    marks = [mode + k * width for k in (-8, -3, -1, -0.1, -0.01, 0, 1, 3, 8, 30)]
    area, _ = integrate.quad(
        lambda psi: np.exp(log_density(psi) - top),
        0,
        1,
        points=[mark for mark in marks if 0 < mark < 1],
        epsabs=0,
        epsrel=1e-10,
        limit=200,
    )
    return top + np.log(area)


def records_of(histories, *, by_group=False, surveys=False, ages=False):
    names, lives = sorted(set(histories.groups)) if by_group else [], histories.biographies
    seen = histories.sites.where + 1 if histories.sites else histories.detections
    injured = histories.traits.get("injured", np.full(histories.animals, np.nan))
    years = 1 + np.append(0, histories.intervals.cumsum())

    def births(i):
        if not ages or np.isnan(lives.born_from[i]):
            return (None,)
        return tuple(range(int(lives.born_from[i] // 1), int(lives.born_to[i] // 1) + 1))

    return [
        Record(
            tuple(map(int, seen[i])),
            int(histories.alive_until[i]),
            int(histories.dead_by[i]),
            bool(histories.removed[i]),
            names.index(histories.groups[i])
            if by_group and histories.groups[i] != "unknown"
            else None,
            tuple(map(int, histories.surveys.detections[i])) if surveys else None,
            births(i),
            str(lives.sex[i]) if lives else "",
            None if np.isnan(injured[i]) else int(np.sum(years < injured[i])),
        )
        for i in range(histories.animals)
    ]


def unaged_shares(records):
    """By first occasion, the share without a birth among animals that were identified again.

    The whole study's share counts as one more animal, and has itself one more without a birth.
    """
    members = [record for record in records if np.count_nonzero(record.seen) > 1]
    usual = np.mean([True, *(record.births == (None,) for record in members)])
    return np.array(
        [
            np.mean([usual, *(r.births == (None,) for r in members if r.first == t)])
            for t in range(len(records[0].seen))
        ]
    )


def every_history(surveyed):
    """Every history with an identification, given what was surveyed by occasion, and by site."""
    options = [(0, *(1 + np.flatnonzero(sites)).tolist()) for sites in surveyed]
    return [seen for seen in itertools.product(*options) if any(seen)]


def alive_by_occasion(lives):
    """From weights of component x entry x exit, the weight alive as occasion x component."""
    return np.array([lives[:, : t + 1, t:].sum(axis=(1, 2)) for t in range(lives.shape[1])])


def every_partition(size):
    """Every way to group ``size`` things, as labels."""
    found = [[0]]
    for _ in range(size - 1):
        found = [[*labels, k] for labels in found for k in range(max(labels) + 2)]
    return np.array(found)
