"""Priors as model files write them: ``"Normal(2, 1.5)"``, or a plain number for a fixed value."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, ValidationError, WrapValidator

# PyMC's name for each family: the names of its arguments, and where it puts its mass.
_FAMILIES = {
    "Normal": (("mu", "sigma"), "real"),
    "Logistic": (("mu", "s"), "real"),
    "HalfNormal": (("sigma",), "positive"),
    "Exponential": (("lam",), "positive"),
    "Gamma": (("alpha", "beta"), "positive"),
    "LogNormal": (("mu", "sigma"), "positive"),
    "Beta": (("alpha", "beta"), "unit"),
    "Uniform": (("lower", "upper"), "bounded"),
}
_RANGES = {"real": (-math.inf, math.inf), "positive": (0, math.inf), "unit": (0, 1)}


@dataclass(frozen=True)
class Prior:
    """A family and its arguments. The family ``Fixed`` has the value as its one argument."""

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parse(cls, written: str | float) -> "Prior":
        if not isinstance(written, str):
            return cls("Fixed", (float(written),))
        match = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", written)
        if not match or match[1] not in _FAMILIES:
            forms = ", ".join(f"{name}({', '.join(f[0])})" for name, f in _FAMILIES.items())
            raise ValueError(f"write a number or one of {forms}")
        family, names = match[1], _FAMILIES[match[1]][0]
        try:
            values = dict(zip(names, map(float, match[2].split(",")), strict=True))
        except ValueError:
            raise ValueError(f"write it as {family}({', '.join(names)}), with numbers") from None
        for name, value in values.items():
            if not math.isfinite(value):
                raise ValueError(f"{name} must be finite")
            if name not in ("mu", "lower", "upper") and value <= 0:
                raise ValueError(f"{name} must be above 0")
        if family == "Uniform" and values["lower"] >= values["upper"]:
            raise ValueError("lower must be below upper")
        return cls(family, tuple(values.values()))

    @property
    def argument_names(self) -> tuple[str, ...]:
        return ("value",) if self.family == "Fixed" else _FAMILIES[self.family][0]

    @property
    def bounds(self) -> tuple[float, float]:
        if self.family in ("Fixed", "Uniform"):
            return self.arguments[0], self.arguments[-1]
        return _RANGES[_FAMILIES[self.family][1]]

    def quantiles(self, levels: Any) -> Any:
        """The values below which the prior puts these shares of its mass."""
        from scipy import stats

        a, b = self.arguments[0], self.arguments[-1]
        forms: dict[str, Any] = {
            "Normal": lambda: stats.norm.ppf(levels, a, b),
            "Logistic": lambda: stats.logistic.ppf(levels, a, b),
            "HalfNormal": lambda: stats.halfnorm.ppf(levels, 0, a),
            "Exponential": lambda: stats.expon.ppf(levels, 0, 1 / a),
            "Gamma": lambda: stats.gamma.ppf(levels, a, 0, 1 / b),
            "LogNormal": lambda: stats.lognorm.ppf(levels, b, 0, math.exp(a)),
            "Beta": lambda: stats.beta.ppf(levels, a, b),
        }
        return forms.get(self.family, lambda: a + (b - a) * np.asarray(levels))()


def _within(support: str) -> AfterValidator:
    low, high = _RANGES[support]

    def check(written: str | float) -> str | float:
        prior = Prior.parse(written)
        first, last = prior.bounds
        inside = low < first < high if prior.family == "Fixed" else low <= first and last <= high
        if not inside:
            allowed = "above 0" if support == "positive" else "between 0 and 1"
            raise ValueError(f"this quantity lies {allowed}, so its prior or value must too")
        return written

    return AfterValidator(check)


def otherwise(remedy: str) -> WrapValidator:
    """One remedy for a setting with several forms, where pydantic would give a fault for each."""

    def check(value: Any, validate: Any) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(remedy) from None

    return WrapValidator(check)


_WRITTEN = otherwise('give a finite number, or a prior in quotes, such as "Beta(2, 2)"')
RealPrior = Annotated[str | float, _WRITTEN, _within("real")]
PositivePrior = Annotated[str | float, _WRITTEN, _within("positive")]
UnitPrior = Annotated[str | float, _WRITTEN, _within("unit")]
