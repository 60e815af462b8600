"""A simulated study's settings: checked, and spelled out year by year."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from resight._core.toml import Settings
from resight.simulation import abaco
from resight.simulation.differences import Injury, Schools, Sex, SiteSettings, Size
from resight.simulation.life_cycle import LifeCycle

MAX_YEARS = 500
MAX_ANIMALS = 1_000_000
MAX_CELLS = 50_000_000
MAX_IDENTIFICATIONS = 2_000_000
MAX_SURVEYS = 300  # each has a day of its own, from January to October
USUAL_SURVEYS = 12

type Heterogeneity = Literal["groups", "none", "continuous", "one-visit"]


def _as_sequence(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return (value,) if isinstance(value, int | float) else value


def _as_table(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


type _Probability = Annotated[float, Field(ge=0, le=1)]
type _Series[T] = Annotated[tuple[T, ...], BeforeValidator(_as_sequence)]
type _Table[T] = Annotated[T | None, BeforeValidator(_as_table)]
# A series that is kept as a plain number if it has one value.
type _Varying[T] = Annotated[
    _Series[T],
    AfterValidator(lambda values: values[0] if len(values) == 1 else values),
    PlainSerializer(lambda values: values),
]


class StudyDesign(Settings):
    """The options of ``simulate``, which documents them."""

    years: int = Field(abaco.YEARS, ge=1, le=MAX_YEARS)
    first_year: int = Field(abaco.FIRST_YEAR, ge=1900, le=2200)
    residents: int = Field(abaco.RESIDENTS, ge=0, le=MAX_ANIMALS)
    transients: int = Field(abaco.TRANSIENTS, ge=0, le=MAX_ANIMALS)
    scale: float = Field(1, gt=0, le=MAX_ANIMALS)
    survival: _Series[_Probability] | None = None
    recruitment: _Series[Annotated[float, Field(ge=0, le=10)]] | None = None
    detection: _Series[_Probability] | None = None
    heterogeneity: Heterogeneity = "groups"
    spread: float | None = Field(None, ge=0, le=10)
    unsurveyed: _Series[int] = ()
    intervals: _Series[Annotated[float, Field(gt=0, le=100)]] | None = None
    secondary: _Series[Annotated[int, Field(ge=1, le=MAX_YEARS)]] | None = None
    death_recording: _Probability = 0
    removal: _Probability = 0
    out_of_season: _Probability = 0
    surveys: _Series[Annotated[int, Field(ge=1, le=MAX_SURVEYS)]] | None = None
    visitors: _Series[Annotated[float, Field(ge=0, le=MAX_ANIMALS)]] | None = None
    visit_years: int = Field(1, ge=1, le=MAX_YEARS)
    visit_surveys: int | None = Field(None, ge=1, le=MAX_SURVEYS)
    false_ids: _Probability = 0
    leave: _Varying[_Probability] = 0  # type: ignore[assignment]
    back: _Varying[Annotated[float, Field(gt=0, le=1)]] = 0.5  # type: ignore[assignment]
    pod_size: int = Field(1, ge=1, le=MAX_ANIMALS)
    life_cycle: _Table[LifeCycle] = None
    stay: float = Field(0, ge=0, le=0.99)
    reach: _Series[_Probability] | None = None
    size: _Table[Size] = None
    sex: _Table[Sex] = None
    injury: _Table[Injury] = None
    schools: _Table[Schools] = None
    sites: _Table[SiteSettings] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        per_year = dict.fromkeys(
            ("detection", "secondary", "surveys", "visitors", "reach"), self.years
        )
        per_interval = dict.fromkeys(
            ("survival", "recruitment", "intervals", "leave", "back"), self.years - 1
        )
        for name, needed in (per_year | per_interval).items():
            values = getattr(self, name)
            if isinstance(values, tuple) and len(values) not in (1, needed):
                unit = "year" if name in per_year else "interval between years"
                raise ValueError(
                    f"'{name}' has {len(values)} values. Give one, or {needed}: one for each {unit}"
                )
        for year in self.unsurveyed:
            if year not in self.labels[1:-1]:
                inner = self.labels[1:-1]
                remedy = f"choose years from {inner[0]} to {inner[-1]}" if inner else "add years"
                raise ValueError(
                    f"'unsurveyed' has {year}. A study starts and ends with a survey, so {remedy}"
                )
        if self.heterogeneity == "none" and self.spread:
            raise ValueError("'spread' has no effect when 'heterogeneity' is 'none'. Leave it out")
        if not self.start.sum():
            raise ValueError("no animal is alive at the start. Raise 'residents' or 'scale'")
        for name in ("survival", "recruitment", "intervals", "size", "sex", "injury", "sites"):
            if self.life_cycle and getattr(self, name):
                raise ValueError(
                    f"'{name}' cannot be combined with 'life_cycle', which sets its own deaths and "
                    "births year by year. Leave it out"
                )
        if self.out_of_season and self.birth_months:
            raise ValueError("with 'birth_months' the season is all year. Omit 'out_of_season'")
        if self.sites and not self.sites.surveyed(self.first_year).any():
            raise ValueError(f"no site is surveyed in {self.first_year}. Lower a 'first_survey'")
        self._check_surveys()
        self._check_size()
        return self

    def _check_surveys(self) -> None:
        lengths = bool(self.visit_surveys) + (self.visit_years > 1) + bool(self.stay)
        if lengths and not self.visitors:
            raise ValueError("the length of a visit has no effect without 'visitors'. Add them")
        if lengths > 1:
            raise ValueError("give 'visit_years' or 'visit_surveys' or 'stay', not both or all")
        if not self.leave and self.back != StudyDesign.model_fields["back"].default:
            raise ValueError("'back' has no effect unless animals leave. Give 'leave' too")
        turnover = np.add(*self.time_away)[self.durations % 1 > 0].max(initial=0)
        if self.leave and turnover > 1:
            raise ValueError(
                f"'leave' and 'back' add up to {turnover:g}, which has no meaning "
                "over part of a year. Lower them to a sum of 1, or use whole 'intervals'"
            )
        for name, given, remedy in (
            ("'secondary'", self.secondary, "Use 'surveys' in its place"),
            ("'removal'", self.removal, "Leave it out"),
            ("'injury'", self.injury, "Use 'secondary' for surveys within years"),
            ("'one-visit'", self.heterogeneity == "one-visit", "Use 'visitors' in its place"),
        ):
            if given and self.by_survey:
                raise ValueError(
                    f"{name} cannot be combined with surveys, visitors, false IDs, time away, "
                    f"pods or a life cycle. {remedy}"
                )

    def _check_size(self) -> None:
        alive = self.start.sum() * self.growth
        animals = alive[0] + (alive[:-1] * self.entry_by_interval).sum()
        if self.heterogeneity == "one-visit":
            animals += self.start[1] * self.growth[1:].sum()
        columns = self.years if self.secondary is None else self.secondary_by_year.sum()
        sightings = alive @ (self.detection_by_year + self.out_of_season)
        cells = animals * columns
        if self.by_survey:
            counts = self.surveys_by_year
            visitors = self.visitors_by_year * self.visit_years / (1 - self.stay)
            repeats = counts * (1 - (1 - self.detection_by_year) ** (1 / counts))
            sightings = (alive + visitors) @ (repeats + self.out_of_season)
            animals += visitors.sum() + self.false_ids * sightings
            cells = animals * counts.sum()
        for size, limit, what in (
            (animals, MAX_ANIMALS, "animals"),
            (columns, MAX_YEARS, "secondary occasions"),
            (cells, MAX_CELLS, "cells of animals by occasions"),
            (sightings, MAX_IDENTIFICATIONS, "identifications"),
        ):
            if size > limit:
                raise ValueError(
                    f"this study would have about {size:.3g} {what}, and the limit is {limit:,}. "
                    "Use fewer animals or years, or lower 'recruitment'"
                )

    @property
    def labels(self) -> tuple[int, ...]:
        return tuple(range(self.first_year, self.first_year + self.years))

    @property
    def has_groups(self) -> bool:
        return self.heterogeneity in ("groups", "one-visit")

    @property
    def start(self) -> NDArray[np.int64]:
        """Residents and transients alive at the first occasion."""
        return np.rint(self.scale * np.array([self.residents, self.transients])).astype(np.int64)

    @property
    def logit_spread(self) -> float:
        usual = {"groups": 2.0, "one-visit": 2.0, "continuous": 1.0, "none": 0.0}
        return usual[self.heterogeneity] if self.spread is None else self.spread

    @property
    def surveyed(self) -> NDArray[np.bool_]:
        return ~np.isin(self.labels, self.unsurveyed)

    @property
    def sites_surveyed(self) -> NDArray[np.bool_]:
        """Years x sites, with one column if there are no sites."""
        begun = [self.sites.surveyed(year) if self.sites else [True] for year in self.labels]
        return np.array(begun) & self.surveyed[:, None]

    @property
    def durations(self) -> NDArray[np.float64]:
        return np.resize(self.intervals or 1.0, self.years - 1)

    @property
    def secondary_by_year(self) -> NDArray[np.int64]:
        return np.resize(self.secondary or 1, self.years)

    @property
    def by_survey(self) -> bool:
        """Whether animals are identified survey by survey, and not year by year."""
        asked = self.surveys, self.visitors, self.false_ids, self.leave, self.life_cycle
        return any(asked) or self.pod_size > 1

    @property
    def surveys_by_year(self) -> NDArray[np.int64]:
        return np.resize(self.surveys or USUAL_SURVEYS, self.years)

    @property
    def year_of_survey(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(self.years), self.surveys_by_year)

    @property
    def visitors_by_year(self) -> NDArray[np.float64]:
        return np.resize(self.visitors or 0.0, self.years)

    @property
    def time_away(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The yearly chances of leaving and of coming back, for each interval."""
        return np.resize(self.leave, self.years - 1), np.resize(self.back, self.years - 1)

    @property
    def reach_by_year(self) -> NDArray[np.float64]:
        return np.resize(self.reach or 1.0, self.years)

    @property
    def birth_months(self) -> tuple[int, int] | None:
        return self.life_cycle.birth_months if self.life_cycle else None

    def opening(self, occasion: Any, months_later: int = 0) -> Any:
        """The day on which an occasion's year begins: New Year, or the first of the birth months.

        A year that spans New Year is labelled by that in which it ends.
        """
        early = (1 - self.birth_months[0]) % 12 if self.birth_months else 0
        months = 12 * (self.first_year - 1970 + np.asarray(occasion)) - early + months_later
        return months.astype("datetime64[M]").astype("datetime64[D]")

    @property
    def season_months(self) -> int:
        return 12 if self.birth_months else 10

    @property
    def detection_by_year(self) -> NDArray[np.float64]:
        return np.resize(self.detection or abaco.detection(self.years), self.years) * self.surveyed

    @property
    def yearly_survival(self) -> NDArray[np.float64]:
        if cycle := self.life_cycle:
            return np.full(self.years - 1, cycle.growth * (1 - cycle.stable_ages()[0]))
        return np.resize(self.survival or abaco.survival(self.years), self.years - 1)

    @property
    def _growth_by_interval(self) -> NDArray[np.float64]:
        if self.life_cycle:
            return np.full(self.years - 1, self.life_cycle.growth)
        recruitment = np.resize(self.recruitment or abaco.recruitment(self.years), self.years - 1)
        return (self.yearly_survival + recruitment) ** self.durations

    @property
    def entry_by_interval(self) -> NDArray[np.float64]:
        """Recruits alive at the end of each interval, per animal at its start."""
        return self._growth_by_interval - self.yearly_survival**self.durations

    @property
    def growth(self) -> NDArray[np.float64]:
        """Expected abundance relative to the first occasion, before any removals."""
        with np.errstate(divide="ignore"):
            logs = np.cumsum(np.log(np.r_[1, self._growth_by_interval]))
        return np.exp(np.minimum(logs, 200))  # far past every limit, yet safe to multiply
