"""What a scenario and its file can say, and the checks that catch a wrong one before any run."""

import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from resight import demography
from resight._core.bundled import MODELS
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.toml import Settings, file_format, read_toml, validate
from resight.demography.matrices import JuvenileStage

type Stage = Literal["calf", "juvenile", "adult"]
STAGES: tuple[Stage, ...] = ("calf", "juvenile", "adult")

# NumPy's hypergeometric sampler needs counts under 10^9.
MOST_ANIMALS = 10**8
_MOST_RUN_YEARS = 15_000_000
_FORMAT = 3  # 2 added [life_cycle], and 3 pbr.takes and max_birth_rate

# A scenario's own table adds to the shared one, key by key. Anything deeper is replaced whole, so
# that a new mean never keeps the old standard error.
_MERGED = ("variation", "goal", "stages", "ages", "life_cycle", "pbr", "bycatch_limit")


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Share = Annotated[Number, Field(ge=0.001, le=1)]
Animals = Annotated[Number, Field(ge=0, le=MOST_ANIMALS)]
Age = Annotated[Whole, Field(ge=0, le=200)]
StageNames = Annotated[tuple[Stage, ...], Field(min_length=1), BeforeValidator(_as_list)]


class Rate(Settings):
    """A yearly rate: a number, a beta (``mean``, ``se``) or a uniform (``lower``, ``upper``)."""

    mean: Probability | None = None
    se: Probability = 0
    lower: Probability | None = None
    upper: Probability | None = None
    annual_sd: Probability = 0

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        if isinstance(value, dict | cls):
            return value
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
            raise ValueError("give a number from 0 to 1, or a table such as {mean=0.9, se=0.02}")
        return {"mean": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        bounds = [bound for bound in (self.lower, self.upper) if bound is not None]
        if len(bounds) != (2 if self.mean is None else 0) or (bounds and self.se):
            raise ValueError("give either mean (with se if it is uncertain), or lower and upper")
        if bounds != sorted(bounds):
            raise ValueError(f"lower ({self.lower}) is above upper ({self.upper}). Swap them")
        limit = (self.centre * (1 - self.centre)) ** 0.5
        for key, sd in (("se", self.se), ("annual_sd", self.annual_sd)):
            if sd and sd >= limit:
                raise ValueError(
                    f"{key} is {sd}, but a rate with mean {self.centre:g} cannot vary that much. "
                    f"Keep it below {limit:.3g}"
                )
        return self

    @property
    def centre(self) -> float:
        """The mean of the rate's uncertainty distribution."""
        return self.mean if self.mean is not None else ((self.lower or 0) + (self.upper or 0)) / 2


class Stages(Settings):
    """Calves, juveniles and adults. Whatever is left out comes from the fit."""

    calf_survival: Rate
    juvenile_survival: Rate
    adult_survival: Rate | None = None
    fecundity: Rate | None = None
    max_fecundity: Share = 0.25
    juvenile_years: Annotated[Number, Field(ge=1, le=100)] = 6
    juvenile_variance: Annotated[Number, Field(ge=0, le=1000)] = 0
    maturation: Literal["variable", "exact"] | float = "variable"
    initial_females: int | tuple[int, int, int] | None = None
    female_share: Share = 0.5
    marked: StageNames = ("juvenile", "adult")

    @field_validator("maturation", mode="before")
    @classmethod
    def _check_maturation(cls, value: Any) -> Any:
        if value in ("variable", "exact") or (type(value) in (int, float) and 0 < value <= 1):
            return value
        raise ValueError("use 'variable', 'exact' or a probability above 0")

    @field_validator("initial_females", mode="before")
    @classmethod
    def _check_start(cls, value: Any) -> Any:
        counts = value if isinstance(value, list | tuple) and len(value) == 3 else [value]
        whole = all(type(n) in (int, float) and n >= 0 and n % 1 == 0 for n in counts)
        if value is None or (whole and 0 < sum(counts) <= MOST_ANIMALS):
            return value
        raise ValueError(
            f"give a whole number from 1 to {MOST_ANIMALS:,}, or [calves, juveniles, adults]"
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        JuvenileStage(self.juvenile_years, self.juvenile_variance, self.maturation)
        return self


class Curve(Settings):
    """The five parameters of a Siler curve."""

    a1: Annotated[Number, Field(ge=0)]
    a2: Annotated[Number, Field(ge=0)]
    a3: Annotated[Number, Field(ge=0)]
    b1: Annotated[Number, Field(ge=0)]
    b3: Annotated[Number, Field(ge=0)]


class AgeClasses(Settings):
    """One class a year of age. Mortality is fitted to ``file``, given as ``siler``, or borrowed."""

    file: Path | None = None
    sex: str | None = None
    min_age: Age | None = None
    r: Annotated[Number, Field(ge=-0.5, le=0.5)] | None = None
    siler: Curve | None = None
    reference: Curve | None = None
    last_age: Annotated[Age, Field(ge=2)] | None = None
    birth_probability: Probability | None = None
    first_birth: Annotated[Age, Field(ge=1)] = 9
    initial_females: Annotated[Whole, Field(ge=1, le=MOST_ANIMALS)] | None = None
    female_share: Share = 0.5
    marked_from: Age = 3

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = [key for key in ("file", "siler", "reference") if getattr(self, key)]
        if len(sources) > 1:
            raise ValueError(f"{' and '.join(sources)} each set the mortality. Keep one of them")
        for key in ("sex", "min_age", "r"):
            if getattr(self, key) is not None and not self.file:
                raise ValueError(f"{key} applies to a file of ages. Add file, or remove {key}")
        for key in ("first_birth", "marked_from"):
            if getattr(self, key) > (self.last_age or 200):
                raise ValueError(f"{key} is beyond last_age. Lower it, or raise last_age")
        return self


class Cycle(Settings):
    """A life cycle from a fit with ages and a calving fit. A rate given here replaces theirs."""

    calf_survival: Rate | None = None
    juvenile_survival: Rate | None = None
    first_birth: Annotated[Whole, Field(ge=1, le=50)] | None = None
    female_share: Share = 0.5
    marked_from: Annotated[Age, Field(le=50)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(rate and rate.annual_sd for rate in (self.calf_survival, self.juvenile_survival)):
            raise ValueError("survival varies between years as the fit's does. Remove annual_sd")
        return self


class Selection(Settings):
    """The animals that a removal falls on; by default all, in proportion to their numbers."""

    stages: StageNames | None = None
    ages: tuple[Age, Age] | None = None
    female_share: Share | None = None

    @model_validator(mode="after")
    def _check_ages(self) -> Self:
        if self.ages and self.ages[0] > self.ages[1]:
            raise ValueError(f"ages is {list(self.ages)}. Give [youngest, oldest]")
        return self


class Removal(Selection):
    """Animals killed or taken each year, beyond the deaths that survival already includes."""

    number: Animals | None = None
    rate: Probability | None = None
    from_year: Annotated[Whole, Field(ge=1)] = 1
    to_year: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.number is None) == (self.rate is None):
            raise ValueError("give either number (animals a year) or rate (a share of them)")
        if self.rate is not None and self.female_share is not None:
            raise ValueError("female_share goes with number; a rate is the share of females taken")
        if self.to_year is not None and self.to_year < self.from_year:
            raise ValueError(f"to_year ({self.to_year}) is before from_year. Swap them")
        return self


class Catastrophe(Settings):
    """An event that strikes with a yearly probability, and multiplies that year's rates."""

    probability: Probability
    survival: Probability = 1
    births: Probability = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.survival == self.births == 1:
            raise ValueError("it changes nothing. Set survival or births to a multiplier below 1")
        return self


class Variation(Settings):
    """The three sources of variation, and the option of redrawing uncertain rates every year."""

    parameter: bool = True
    environmental: bool = True
    demographic: bool = True
    redraw_yearly: bool = False


class Goal(Settings):
    """End with at least ``ratio`` times the starting number, with at least ``probability``."""

    ratio: Annotated[Number, Field(gt=0)] = 1.2
    probability: Annotated[Number, Field(gt=0, lt=1)] = 0.9


class RemovalRule(Settings):
    """The policy constants of Potential Biological Removal, and the takes to set against it."""

    recovery_factor: Annotated[Number, Field(ge=0.1, le=1)] = 0.5
    max_growth: Annotated[Number, Field(gt=0, le=0.5)] = 0.04
    takes: Animals | None = None


class Scenario(Settings):
    """The settings of one projection, under the keys of a scenario file.

    Tables of the file are dicts here: ``Scenario(name="One more", removals=[{"number": 1}])``.

    Attributes
    ----------
    name, description
        Text that labels the results.
    years, runs
        The length and number of trajectories.
    group, window
        The animals, and the first and last occasion, whose rates are used.
    marked_share
        The share of animals that can be identified. The fit's abundance is divided by it.
    ceiling, quasi_extinction
        Numbers of animals of both sexes: the most there can be, and too few to persist.
    variation
        Switches: ``parameter``, ``environmental``, ``demographic`` and ``redraw_yearly``.
    goal
        The recovery goal: ``ratio`` of the last to the first number, and its ``probability``.
    stages, ages, life_cycle
        Any one gives the population a structure; without them it has none.
    removals, catastrophes
        Any number of each.
    pbr, bycatch_limit
        Ask for Potential Biological Removal, and the largest bycatch that meets the goal.
    generation_time, mature_share
        For the IUCN criteria: the mean age of parents, and the share of animals that are mature.
        Stages and ages give both, though a stated ``generation_time`` replaces theirs.
    max_birth_rate
        The most recruits per animal that a year's births can supply, for a population without
        structure. By default it is the fit's, or for draws made elsewhere a dolphin's.
    """

    name: Annotated[str, Field(min_length=1)] = "Current rates"
    description: str = ""
    years: Annotated[Whole, Field(ge=1, le=1000)] = 60
    runs: Annotated[Whole, Field(ge=1, le=200_000)] = 10_000
    group: Annotated[str, Field(min_length=1)] | None = None
    window: tuple[int | str, int | str] | None = None
    marked_share: Share = 1
    ceiling: Annotated[Animals, Field(ge=1)] | None = None
    quasi_extinction: Animals = 10
    variation: Variation = Variation()
    goal: Goal = Goal()
    stages: Stages | None = None
    ages: AgeClasses | None = None
    life_cycle: Cycle | None = None
    removals: tuple[Removal, ...] = ()
    catastrophes: tuple[Catastrophe, ...] = ()
    pbr: RemovalRule | None = None
    bycatch_limit: Selection | None = None
    generation_time: Annotated[Number, Field(gt=0, le=200)] | None = None
    mature_share: Share | None = None
    max_birth_rate: Annotated[Number, Field(ge=0.001, le=100)] | None = None

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError:
            validate(Scenario, settings, "Scenario")

    # Without this mark pydantic would call __init__ from validate, and so for ever.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @field_validator("removals", "catastrophes", mode="before")
    @classmethod
    def _from_one_table(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.runs * self.years > _MOST_RUN_YEARS:
            raise ValueError(
                f"{self.runs:,} runs of {self.years} years need too much memory. "
                f"Use at most {_MOST_RUN_YEARS // self.years:,} runs"
            )
        models = [repr(key) for key in ("stages", "ages", "life_cycle") if getattr(self, key)]
        if len(models) > 1:
            raise ValueError(f"{' and '.join(models)} are different models. Keep one of them")
        if self.mature_share and models:
            raise ValueError("stages and ages count their own adults. Remove 'mature_share'")
        if self.max_birth_rate and models:
            raise ValueError("stages and ages limit their own births. Remove 'max_birth_rate'")
        if self.variation.redraw_yearly and not (
            self.variation.parameter
            and self.stages
            and self.stages.adult_survival
            and self.stages.fecundity
        ):
            raise ValueError(
                "'variation.redraw_yearly' needs parameter variation and all four rates in "
                "'stages': a fit always gives one draw to each run. Remove it"
            )
        for removal in self.removals:
            self._check_selection(removal, "removals")
            if removal.from_year > self.years or (removal.to_year or 0) > 1000:
                raise ValueError(
                    f"'removals' is set for years outside the {self.years} projected. Count "
                    "from_year and to_year from the start, with the first projected year as 1"
                )
        if self.bycatch_limit:
            self._check_selection(self.bycatch_limit, "bycatch_limit")
        return self

    def _check_selection(self, selection: Selection, key: str) -> None:
        for setting, structure, table in (
            ("stages", self.stages, "[stages]"),
            ("ages", self.ages, "[ages]"),
            ("female_share", self.stages or self.ages, "[stages] or [ages]"),
        ):
            if getattr(selection, setting) is not None and not (structure or self.life_cycle):
                raise ValueError(f"'{key}.{setting}' needs a table {table}. Add one, or remove it")

    def __repr__(self) -> str:
        settings = self.model_dump(mode="json", exclude_defaults=True)
        return f"Scenario({', '.join(f'{key}={value!r}' for key, value in settings.items())})"

    __str__ = __repr__


def needs_rates(scenario: Scenario, *, curve_given: bool = False) -> bool:
    """Whether any number in the scenario's results has to come from a fit."""
    if scenario.pbr:
        return True
    if stages := scenario.stages:
        return None in (stages.adult_survival, stages.fecundity, stages.initial_females)
    if ages := scenario.ages:
        borrowed = not (curve_given or ages.file or ages.siler)
        return borrowed or None in (ages.birth_probability, ages.initial_females)
    return True


def read_scenarios(source: PathLike) -> list[Scenario]:
    """Read and check every scenario in a TOML file.

    Settings at the top of the file are shared. Each ``[[scenario]]`` table changes some of them;
    a file without such tables is one scenario.

    Parameters
    ----------
    source
        A path, or the name of a shipped file such as ``"fruet2021"``.

    Raises
    ------
    InputError
        Naming the scenario and key that is misspelt, missing or impossible.
    """
    path = _locate(source)
    shared = read_toml(path)
    file_format(shared, _FORMAT, source)
    shared.pop("format", None)
    if not shared:
        raise InputError(f"{source} holds no settings. Add at least one, such as years = 60.")
    if "scenarios" in shared:
        raise InputError(f"{source}: unknown key 'scenarios'. Did you mean [[scenario]]?")
    tables = shared.pop("scenario", None)
    if tables is None:
        return [_build({"name": path.stem, **shared}, path, str(source))]
    tables = tables if isinstance(tables, list) else [tables]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{source}: 'scenario' is not a table. Start each with [[scenario]].")
    scenarios = []
    for number, table in enumerate(tables, start=1):
        settings = {"name": f"Scenario {number}", **shared, **table}
        for key in _MERGED:
            if isinstance(shared.get(key), dict) and isinstance(table.get(key), dict):
                settings[key] = shared[key] | table[key]
        scenarios.append(_build(settings, path, f"{source}, scenario {settings['name']!r}"))
    name, count = Counter(scenario.name for scenario in scenarios).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{source}: {count} scenarios are called {name!r}. Give each its own name."
        )
    return scenarios


def _build(settings: dict[str, Any], path: Path, where: str) -> Scenario:
    """Validate, with an ages file found from the scenario file's own folder."""
    ages = settings.get("ages")
    if isinstance(ages, dict) and isinstance(ages.get("file"), str):
        file = os.path.abspath(path.parent / ages["file"])  # noqa: PTH100 (links stay unresolved)
        if not os.path.isfile(file):  # noqa: PTH113
            raise InputError(
                f"{where}: 'ages.file' is {ages['file']!r}, and there is no file {file}. "
                "Give its path from the folder of the scenario file."
            )
        settings = {**settings, "ages": {**ages, "file": file}}
    scenario = validate(Scenario, settings, where)
    if scenario.ages and scenario.ages.file:
        # A fault in the ages should show now, and not after a long fit.
        ages_in_file(scenario.ages)
    return scenario


def _locate(source: PathLike) -> Path:
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an over-long name in 3.12)
        return path
    shipped = {file.stem: file for file in MODELS.glob("*.toml") if "scenario" in read_toml(file)}
    name = path.as_posix().removeprefix("models/").removesuffix(".toml")
    if name in shipped:
        return shipped[name]
    raise InputError(
        f"There is no scenario file {source}. Check the path, or name a shipped one: "
        f"{', '.join(sorted(shipped))}."
    )


def ages_in_file(ages: AgeClasses) -> "demography.Ages":
    """The animals that the settings pick from their file."""
    assert ages.file
    found = demography.read_ages(ages.file)
    return found if ages.sex is None else found.select(sex=ages.sex)
