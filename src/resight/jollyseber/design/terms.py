"""The terms that add to each rate's logit, as matrices from their coefficients to its cells.

A term acts at up to three *levels*. What is fixed by occasion and stratum is in the rate itself.
What differs by cohort or site is an offset to that, and so is what differs by survey.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert, orth

from resight._core.errors import InputError
from resight.jollyseber.design.formulas import Written
from resight.jollyseber.design.names import Variable
from resight.jollyseber.design.strata import Cohorts, path_of
from resight.jollyseber.hmm import Array, Indices

YEAR_INFORMATION = 0.2  # roughly the precision that one animal gives to a year's logit detection
_MOST_COLUMNS = 600


class Column(NamedTuple):
    label: str
    level: str
    values: Array  # rows x occasions x sites, or by survey
    scale: float = 1.0


class Curve(NamedTuple):
    """A variable's values in the study, how common each is, and their columns of a term."""

    values: NDArray[Any]
    weights: Array
    matrix: Array


@dataclass(frozen=True, eq=False)
class Term:
    """Effects that share a prior. They are random if the model has a prior called NAME_sd."""

    name: str
    dim: str | None  # None for a single number
    labels: tuple[Any, ...]
    cells: Mapping[str, tuple[Array, Indices]]  # by level: distinct rows, and each cell's row
    variable: str  # the model's name for the coefficients
    scales: Any = 1.0  # of each coefficient's covariate
    information: Any = 0.0  # roughly the precision that the data have on each random effect
    walk: Any = None  # the variance that a unit random walk has in each
    curves: Mapping[str, Curve] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one rate: rows x occasions x sites. The first rows are the strata."""

    rate: str
    cohorts: Cohorts
    rows: Indices  # a cohort for each
    own: Indices  # the occasions at which the rate has a value of its own
    cases: Array  # the animals known to be alive in each cell; negative where it is not used
    group: Variable
    survey_occasions: Indices

    @property
    def strata(self) -> int:
        return min(len(self.rows), len(self.cohorts.strata.pool))

    def values(self, variable: Variable, by_survey: bool = False) -> NDArray[Any]:
        strata, stratum = self.cohorts.strata, self.cohorts.stratum[self.rows]
        match variable.of:
            case "animal":
                return strata.values(variable)[stratum, None, None]
            case "group":
                return variable.values[strata.values(self.group)[stratum]]
            case "life":
                return path_of(variable, self.cohorts.life[self.rows])
            case "study" if by_survey:
                return variable.values[:, self.survey_occasions]
        return variable.values

    def columns(self, variables: Sequence[Variable]) -> Iterator[Column]:
        """One for each combination of levels, those with the fewest reference levels first."""
        level = level_of(variables)
        if level == "survey" and {v.of for v in variables} - {"study", "survey"}:
            raise InputError(
                f"{':'.join(v.name for v in variables)} joins a covariate of surveys to one of "
                "animals. Give them as separate terms."
            )
        if np.prod([len(v.levels) or 1 for v in variables]) > _MOST_COLUMNS:
            raise InputError(
                f"{':'.join(v.name for v in variables)} has over {_MOST_COLUMNS} effects, which "
                "is too many. Merge some levels."
            )
        parts = []
        for v in variables:
            values = self.values(v, level == "survey")
            dummies = [
                (f"{v.name}[{n}]", 1.0 * (values == k), k == v.reference)
                for k, n in enumerate(v.levels)
            ]
            parts.append(dummies or [(v.name, values / v.scale, False)])
        for chosen in sorted(product(*parts), key=lambda chosen: sum(part[2] for part in chosen)):
            labels, factors, _ = zip(*chosen, strict=True)
            scale = float(np.prod([v.scale for v in variables]))
            yield Column(":".join(labels), level, reduce(np.multiply, factors), scale)

    def weights(self, level: str) -> Array:
        """How much each cell counts in an average: 0 where it is not used."""
        if level == "survey":
            return np.ones((1, len(self.survey_occasions), 1))
        return (self.cases >= 0) * (self.cases + 0.01)

    def used(self, column: Column) -> Array:
        weights = self.weights(column.level)
        return np.broadcast_to(column.values, weights.shape)[weights > 0]

    def centred(self, column: Column) -> Column:
        """Averaging 0 over occasions and sites, and over strata by their numbers of animals."""
        weights = 1.0 * (self.weights(column.level) > 0)
        if column.level != "survey":
            weights *= self.weights(column.level).sum(axis=(1, 2), keepdims=True)
        return column._replace(
            values=column.values - np.average(column.values + 0 * weights, None, weights)
        )

    @cached_property
    def years(self) -> list[Column]:
        every = np.arange(self.cases.shape[1])[None, :, None]
        return [Column("", "stratum", 1.0 * (every == t)) for t in self.own]

    def term(self, name: str, dim: str | None, columns: Sequence[Column], **more: Any) -> Term:
        cells = {}
        for level in dict.fromkeys(column.level for column in columns):
            shape = self.weights(level).shape
            matrix = np.zeros((*shape, len(columns)))
            for k, column in enumerate(columns):
                if column.level == level:
                    matrix[..., k] = column.values
                    if level != "survey" and column.values.shape[1] > 1:
                        matrix[:, np.setdiff1d(np.arange(shape[1]), self.own), :, k] = 0
            if self.rate == "survival":
                matrix = matrix[:, 1:]
                if np.ptp(matrix, axis=2).any():  # those that are away have the sites' mean
                    matrix = np.concatenate([matrix.mean(axis=2, keepdims=True), matrix], axis=2)
                else:
                    matrix = matrix[:, :, :1]
            if level == "stratum":
                matrix = matrix[: self.strata, :, 0].swapaxes(0, 1)
            elif level == "survey":
                matrix = matrix[0, :, 0]
            distinct, row = np.unique(matrix.reshape(-1, len(columns)), axis=0, return_inverse=True)
            cells[level] = distinct, row.reshape(matrix.shape[:-1])
        labels = more.pop("labels", [column.label for column in columns])
        return Term(name, dim, tuple(labels), cells, more.pop("variable", name), **more)

    def curve(self, variable: Variable, columns: Sequence[Column], own: Sequence[bool]) -> Curve:
        """``own`` marks the columns of the variable's main effect."""
        level = level_of([variable])
        values = self.used(Column("", level, self.values(variable)))
        distinct, example, which = np.unique(values, True, True)
        weights = np.bincount(which, self.used(Column("", level, self.weights(level))))
        matrix = np.zeros((len(distinct), len(columns)))
        for k in np.flatnonzero(own).tolist():
            matrix[:, k] = self.used(columns[k])[example]
        if not variable.levels:
            return Curve(
                np.array([float(f"{x:.6g}") for x in distinct + variable.mean]), weights, matrix
            )
        return Curve(np.array([*variable.levels, "unknown"])[distinct.astype(int)], weights, matrix)


def level_of(variables: Sequence[Variable]) -> str:
    if any(v.of == "survey" for v in variables):
        return "survey"
    changing = any(v.of == "life" or v.values.shape[2] > 1 for v in variables)
    return "cohort" if changing else "stratum"


def year_term(grid: Grid, times: Array, cases: Array | None = None) -> Term:
    """Effects of years that sum to zero or, given how many ``cases`` show each, average zero."""
    basis, walk = walk_basis(times[grid.own])
    information = 0 * walk
    if cases is not None:
        # Where few animals are known to be alive, detection is confounded with entry and survival.
        # Counted in full towards the mean, that doubt drags all other years along.
        basis = _contrasts(cases := cases[grid.own] + 1e-9)
        basis = basis - cases @ basis / cases.sum()
        information = YEAR_INFORMATION * cases @ basis**2
    padded = np.zeros((len(times), basis.shape[1]))
    padded[grid.own] = basis
    columns = [Column("", "stratum", values[None, :, None]) for values in padded.T]
    more = {"labels": range(1, len(columns) + 1), "information": information, "walk": walk}
    return grid.term(f"{grid.rate}_year", f"{grid.rate}_wave", columns, **more)


def _contrasts(cases: Array) -> Array:
    """Each level is set against those that are better known, which the data judge nearly apart."""
    return helmert(len(cases)).T[np.argsort(np.argsort(-cases, kind="stable"))]


def walk_basis(times: Array) -> tuple[Array, Array]:
    """An orthonormal basis of effects that sum to zero, and a unit random walk's variance in each.

    Independent year effects have equal variance in any such basis. In this one a random walk is
    independent too, so the sum of both needs only one set of parameters.
    """
    if len(times) < 2:
        return np.zeros((len(times), 0)), np.zeros(0)
    steps = np.diff(np.eye(len(times)), axis=0) / np.sqrt(np.diff(times))[:, None]
    precision, basis = np.linalg.eigh(steps.T @ steps)
    return basis[:, 1:] * np.where(basis[0, 1:] < 0, -1, 1), 1 / precision[1:]


def random_term(grid: Grid, name: str, variables: Sequence[Variable], has_years: bool) -> Term:
    """Where the rate ``has_years`` of its own, effects by year sum to zero within each."""
    columns = [column for column in grid.columns(variables) if grid.used(column).any()]
    weights = grid.weights(level_of(variables))
    cases = np.array([np.sum(column.values * weights) for column in columns])
    basis = np.eye(len(columns))
    if has_years and any(v.name == "year" for v in variables) and columns[0].level != "survey":
        years = np.array([(c.values * weights).sum(axis=(0, 2)).argmax() for c in columns])
        basis = np.hstack(
            [basis[:, years == t] @ _contrasts(cases[years == t]) for t in np.unique(years)]
        )
    stacked = np.stack([column.values for column in columns], axis=-1) @ basis
    columns = [Column("", columns[0].level, values) for values in np.moveaxis(stacked, -1, 0)]
    information = YEAR_INFORMATION * cases @ basis**2 * (grid.rate == "detection")
    more = {"labels": range(1, len(columns) + 1), "information": information}
    return grid.term(name, f"{name}_level", columns, variable=f"{name}_values", **more)


def random_name(rate: str, written: Written) -> str:
    return f"{rate}_by_" + re.sub(r"\W+", "_", "_".join(map(str, written.names)))


def fixed_term(
    grid: Grid,
    name: str,
    written: Mapping[str, Sequence[Variable]],
    earlier: Sequence[Column],
    has_years: bool,
    unchecked: Sequence[str] = (),
) -> Term | None:
    """The user's fixed effects, each with the columns that add to those ``earlier`` and before it.

    A term that adds nothing is refused, or left out if ``unchecked`` names it.
    """
    kept: list[tuple[str, Column]] = []
    for text, variables in written.items():
        columns, yearly = list(grid.columns(variables)), any(v.name == "year" for v in variables)
        empty = [column.label for column in columns if not grid.used(column).any()]
        if empty and not yearly and text not in unchecked:
            raise InputError(
                f"No animal has {empty[0]}, so the term '{text}' of {grid.rate} cannot be "
                "estimated. Merge that level with another, or remove the term."
            )
        known = [*earlier, *(column for _, column in kept), *grid.years * (has_years and yearly)]
        new = columns if text in unchecked and len(columns) == 1 else _new(grid, known, columns)
        if not new and text not in unchecked:
            raise InputError(
                f"The term '{text}' of {grid.rate} duplicates what the model already has"
                + (": it has effects of years" if has_years and yearly else "")
                + ". Remove it"
                + ", or start from `--model constant`." * (has_years and yearly)
                + "." * (not (has_years and yearly))
            )
        changes = any(v.of == "life" for v in variables)  # then 0 is an animal not yet identified
        kept += [(text, column if changes else grid.centred(column)) for column in new]
    if not kept:
        return None
    columns = [column for _, column in kept]
    curves = {
        text: grid.curve(variables[0], columns, [text == own for own, _ in kept])
        for text, variables in written.items()
        if len(variables) == 1 and text != "year"
    }
    more = {"scales": np.array([column.scale for column in columns]), "curves": curves}
    dim = f"{name.removesuffix('_effect')}_covariate"
    return grid.term(name, dim, columns, variable=f"{name}_raw", **more)


def _new(grid: Grid, known: Sequence[Column], columns: Sequence[Column]) -> list[Column]:
    """The columns that are not sums of a constant, of those ``known`` and of each other."""
    alike = [c for c in known if (c.level == "survey") == (columns[0].level == "survey")]
    ones = columns[0]._replace(values=np.ones((1, 1, 1)))
    basis, new = orth(np.column_stack([grid.used(c) for c in (ones, *alike)])), []
    for column in columns:
        values = grid.used(column)
        rest = values - basis @ (basis.T @ values)
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(values):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            new.append(column)
    return new
