"""The model's structure and priors, as the files in ``models/`` state them."""

import copy
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from resight._core.arguments import is_whole
from resight._core.bundled import MODELS
from resight._core.errors import InputError
from resight._core.files import PathLike, write_text
from resight._core.toml import Settings, file_format, read_toml, validate
from resight.jollyseber.priors import PositivePrior, Prior, RealPrior, UnitPrior, otherwise

DEFAULT = "field"
PRESETS = (
    DEFAULT,
    "robust",
    "robust-constant",
    "ages",
    "clustered",
    "time",
    "constant",
    "paper",
    "paper-time",
)
FORMAT = 3
_CENTRES = ("mean", "logit_mean", "cluster_mean")
_NOT_PRIORS = ("floor", "weighted_years", "age", "least_age", "conventions", "terms")
_OFF = "none"
_OPTIONAL_TABLES = ("surveys", "visitors", "away", "sites")
# The priors of what a model has only with some data or terms, unless its file gives them.
_UNSTATED = {
    "learning": "Beta(1, 1)",
    **{f"{table}_random_sd": "HalfNormal(1)" for table in ("detection", "survival", "away")},
    "away_effect": "Normal(0, 1)",
    "detection_site_year_sd": "HalfNormal(0.5)",
}
_IN_FORMAT_3 = {"terms", "random_sd", "group_year_sd", "site_year_sd", "stay", "learning", "sites"}
_CLASSES = 'give the first age of each class, rising from 0 as in [0, 1, 5], or "siler"'

_Floor = Annotated[
    Literal["auto"] | Annotated[float, Field(ge=0, lt=1)],
    otherwise(f'give a chance from 0 to below 1, "auto" or "{_OFF}"'),
]
_CHat = Annotated[
    Literal["auto"] | Annotated[float, Field(ge=1, le=100)],
    otherwise(f'give a number from 1 to 100, "auto" or "{_OFF}"'),
]
_Age = Annotated[int, BeforeValidator(lambda age: age if is_whole(age) else None)]
_Ages = Annotated[Literal["siler"] | tuple[_Age, ...], otherwise(_CLASSES)]
_Back = Annotated[
    Literal["random"] | UnitPrior,
    otherwise('give a chance between 0 and 1, a prior such as "Beta(4, 6)", or "random"'),
]


class _Table(Settings):
    """A table of a model file, in which ``"none"`` takes out a term that can be left out."""

    @field_validator("*", mode="before")
    @classmethod
    def _on_or_off(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if info.field_name == "weighted_years":  # left out when false, as files of format 1 have it
            return None if value is False or _is_off(value) else value
        if info.field_name == "stay" and value is not False and value == 0:
            return None
        if info.field_name in _OPTIONAL_TABLES and not isinstance(value, Mapping | _Table):
            if _is_off(value):
                return None
            raise ValueError(f'write its settings under [{info.field_name}], or "{_OFF}" here')
        if isinstance(value, bool) and field.annotation is not bool:
            raise ValueError(f'this is not a switch. Give a value, or "{_OFF}" to take a term out')
        if info.field_name == "name" or not _is_off(value):
            return value
        if field.default is not None:
            raise ValueError("this cannot be taken out. Give it a value")
        return None


def _is_off(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value == _OFF)


class Rate(_Table):
    """The logit of a probability: one centre, plus the random effects that have an SD."""

    mean: UnitPrior | None = None
    logit_mean: RealPrior | None = None
    cluster_mean: UnitPrior | None = None
    cluster_sd: PositivePrior | None = None
    year_sd: PositivePrior | None = None
    cluster_year_sd: PositivePrior | None = None
    effect: RealPrior = "Normal(0, 1)"
    terms: str | None = None
    random_sd: PositivePrior | None = None

    @model_validator(mode="after")
    def _one_centre(self) -> Self:
        if sum(getattr(self, name) is not None for name in _CENTRES) != 1:
            raise ValueError("give exactly one of mean, logit_mean and cluster_mean")
        return self


class Detection(Rate):
    """A rate whose level can have a floor: a probability, or ``"auto"`` to follow the data."""

    floor: _Floor | None = None
    weighted_years: Annotated[Literal[True], otherwise("give true or false")] | None = None
    group_year_sd: PositivePrior | None = None
    site_year_sd: PositivePrior | None = None

    @model_validator(mode="after")
    def _floor_has_a_level(self) -> Self:
        if self.floor is not None and self.logit_mean is not None:
            raise ValueError(f'a floor needs mean or cluster_mean. Give one, or floor = "{_OFF}"')
        return self


class Survival(Rate):
    """A rate that can depend on age, by classes or by a Siler curve, and on sex."""

    age: _Ages | None = None
    age_effect: RealPrior | None = None
    least_age: int | None = Field(default=None, ge=1, le=50)
    growth: RealPrior | None = None
    sex_effect: RealPrior | None = None

    @field_validator("age")
    @classmethod
    def _classes_rise(cls, age: Any) -> Any:
        if isinstance(age, tuple) and (len(age) < 2 or age[0] or list(age) != sorted(set(age))):
            raise ValueError(_CLASSES)
        return age

    @model_validator(mode="after")
    def _curve_is_there(self) -> Self:
        for name in ("least_age", "growth"):
            if getattr(self, name) is not None and self.age != "siler":
                raise ValueError(f'{name} belongs to a curve. Add age = "siler", or take it out')
        return self


class Robust(_Table):
    """Detection survey by survey, within each occasion: Pollock's robust design."""

    sd: PositivePrior | None = None
    conventions: Literal["mark"] | None = None


class Visitors(_Table):
    """Animals that are in the area for an occasion, and with the chance ``stay`` for the next."""

    ratio: PositivePrior = "Gamma(0.5, 1)"
    year_sd: PositivePrior | None = None
    detection: UnitPrior = "Beta(1, 2)"
    stay: UnitPrior | None = None


class Away(_Table):
    """Members' chances of leaving the area for a time, and of coming back."""

    leave: UnitPrior = "Beta(1, 5)"
    back: _Back = "Beta(4, 6)"
    terms: str | None = None
    effect: RealPrior | None = None
    random_sd: PositivePrior | None = None


class Moves(_Table):
    """Where animals enter and how they move, in a study with sites. All are log odds."""

    move: RealPrior = "Normal(-1.5, 1.75)"
    share: RealPrior = "Normal(0, 1.5)"
    start_sd: PositivePrior = 0.5


class Entry(_Table):
    """When animals enter: as shares of the superpopulation, or as the paper's yearly chance."""

    first: RealPrior | None = None
    first_cluster_sd: PositivePrior | None = None
    mean: UnitPrior | None = None
    year_sd: PositivePrior | None = None
    walk_sd: PositivePrior | None = None
    cluster_year_sd: PositivePrior | None = None
    effect: RealPrior = "Normal(0, 1)"

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.first is None) == (self.mean is None):
            raise ValueError("give either first (entry as shares) or mean (a yearly chance)")
        if self.first is None and self.first_cluster_sd is not None:
            raise ValueError("first_cluster_sd needs first")
        return self


class ModelSpec(_Table):
    """The structure and priors of a Jolly-Seber model.

    Get one from `ModelSpec.read` and change it with `replace`. Printing it shows every prior.
    """

    format: Literal[1, 2, 3] = 1
    name: str = "custom"
    clusters: int = Field(ge=1, le=50)
    concentration: PositivePrior = 0.5
    augmentation: int | None = Field(default=None, ge=0, le=10**9)
    inclusion: Literal["uniform", "scale", "all"] = "uniform"
    tie_ends: bool = False
    fix_known_states: bool = False
    recording: UnitPrior = "Beta(1, 1)"
    group_share: RealPrior = "Normal(0, 1.5)"
    learning: UnitPrior | None = None
    c_hat: _CHat | None = None
    detection: Detection
    survival: Survival
    entry: Entry
    surveys: Robust | None = None
    visitors: Visitors | None = None
    away: Away | None = None
    sites: Moves | None = None

    @model_validator(mode="after")
    def _format_holds_the_terms(self) -> Self:
        later = [self.c_hat, self.surveys, self.visitors, self.away]
        for table in (self.detection, self.survival):
            later += [value for name, value in table if name not in Rate.model_fields]
        if any(term is not None for term in later):
            vars(self)["format"] = max(self.format, 2)
        for part in (self, self.detection, self.survival, self.visitors, self.away):
            if any(value is not None for name, value in part or () if name in _IN_FORMAT_3):
                vars(self)["format"] = 3
        if self.visitors and self.surveys and self.surveys.conventions:
            raise ValueError(f'conventions = "mark" needs visitors = "{_OFF}"')
        if self.surveys and (self.tie_ends or self.entry.first is None):
            raise ValueError('the paper\'s presets cannot use surveys. Start from base = "robust"')
        return self

    @model_validator(mode="after")
    def _augmentation_fits_entry(self) -> Self:
        if self.inclusion == "all" and self.entry.mean is None:
            raise ValueError('inclusion = "all" needs entry.mean, or every row would be an animal')
        return self

    @classmethod
    def read(cls, source: "ModelSpec | PathLike") -> "ModelSpec":
        """Read a preset by name, or a TOML file.

        The presets are ``field``, ``robust``, ``robust-constant``, ``ages``, ``clustered``,
        ``time``, ``constant``, ``paper`` and ``paper-time``. A file that starts with
        ``base = "field"`` needs to state only what differs from that preset.
        """
        if isinstance(source, ModelSpec):
            return source
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"The model is a {type(source).__name__}. Give a ModelSpec, a TOML file or one of: "
                f"{', '.join(PRESETS)}."
            )
        path = MODELS / f"{source}.toml" if source in PRESETS else Path(source)
        if not path.exists():
            raise InputError(
                f"There is no model '{source}'. Name a TOML file or one of: {', '.join(PRESETS)}."
            )
        values = {"name": path.stem, **read_toml(path)}
        earlier = file_format(values, FORMAT, path) < FORMAT and "format" in values
        base = values.pop("base", None)
        if base is not None and base not in PRESETS:
            raise InputError(f"{path}: 'base' is {base!r}. Use one of: {', '.join(PRESETS)}.")
        start = {}
        if base:  # a file of an earlier format means the preset as that then was
            preset = cls.read(base)
            start = (preset._as_in_format_2() if earlier else preset).model_dump(exclude_none=True)
        return validate(cls, _merged(start, values), str(path))

    def replace(self, **changes: Any) -> "ModelSpec":
        """A copy with some settings changed; ``"none"`` takes a term out.

        For example ``spec.replace(clusters=5, survival={"logit_mean": "Normal(3, 0.5)"})``.
        """
        changes.setdefault("name", self.name.removesuffix(" (changed)") + " (changed)")
        return validate(ModelSpec, _merged(self.model_dump(exclude_none=True), changes), "Model")

    def _as_in_format_2(self) -> "ModelSpec":
        """The default then had no stays, no luck of groups, and 8 clusters for today's 7."""
        if not (self.visitors and self.visitors.stay):
            return self
        gone = {"detection": {"group_year_sd": _OFF}, "visitors": {"stay": _OFF}}
        clusters = 8 if self.clusters == 7 else self.clusters
        return self.replace(format=2, name=self.name, clusters=clusters, **gone)

    def _with_terms(self, **formulas: Any) -> "ModelSpec":
        """With more terms in some tables."""
        changes = {}
        for name, formula in formulas.items():
            if formula is None:
                continue
            if not isinstance(formula, str):
                raise InputError(
                    f'{name} is {formula!r}. Give terms as text, such as "sex + trend".'
                )
            if (table := getattr(self, name)) is None:
                raise InputError(f"The model '{self.name}' has no time away. Use `--model robust`.")
            added = formula.strip().removeprefix("~").strip()
            changes[name] = {"terms": " + ".join(filter(None, [table.terms, added])) or None}
        return self.replace(name=self.name, **changes) if changes else self

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `read` and ``--model`` take."""
        write_text(f"{self}\n", path)

    def __str__(self) -> str:
        def lines(table: Mapping[str, Any]) -> list[str]:
            return [
                f"\n[{key}]\n" + "\n".join(lines(value))
                if isinstance(value, dict)
                else f"{key} = {json.dumps(value, ensure_ascii=False)}"
                for key, value in table.items()
            ]

        return "\n".join(lines(self.model_dump(exclude_none=True)))

    __repr__ = __str__


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = copy.deepcopy(dict(base))
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(merged.get(key, {}), dict):
            table = merged.get(key, {})
            if key != "entry" and not all(_is_off(value.get(name)) for name in _CENTRES):
                table = {name: prior for name, prior in table.items() if name not in _CENTRES}
            merged[key] = _merged(table, value)
        else:
            merged[key] = value
    return merged


def priors_of(spec: ModelSpec) -> dict[str, Prior]:
    """Every prior that the file states, by the name of its variable in the PyMC model."""
    written: dict[str, Any] = {}
    for key, value in {"sites": dict(Moves()), **spec.model_dump(exclude_none=True)}.items():
        if isinstance(value, dict):
            written |= {f"{key}_{name}": v for name, v in value.items() if name not in _NOT_PRIORS}
        elif key in ("concentration", "recording", "group_share", "learning"):
            written[key] = value
    written |= {name: prior for name, prior in _UNSTATED.items() if name not in written}
    if isinstance(spec.survival.age, tuple):
        written.setdefault("survival_age_effect", "Normal(0, 1.5)")
    else:
        written.pop("survival_age_effect", None)
    if spec.survival.age == "siler":  # the curve is the centre
        written = {n: v for n, v in written.items() if n.removeprefix("survival_") not in _CENTRES}
        written.setdefault("survival_growth", "Normal(0, 0.02)")
    return {name: Prior.parse(value) for name, value in written.items() if value != "random"}
