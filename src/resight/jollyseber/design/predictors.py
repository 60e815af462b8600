"""Each rate's list of terms: those that the model file's settings spell, and the user's own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from resight._core.errors import InputError
from resight.histories import Histories
from resight.jollyseber.design import terms
from resight.jollyseber.design.covariates import Covariates
from resight.jollyseber.design.formulas import Name, Written, parse
from resight.jollyseber.design.names import AGE_CLASSES, Names, Variable
from resight.jollyseber.design.strata import Cohorts, Strata, find_cohorts, find_strata
from resight.jollyseber.design.terms import Column, Grid, Term
from resight.jollyseber.hmm import Indices
from resight.jollyseber.priors import Prior
from resight.jollyseber.spec import ModelSpec

# The table of a model file that each rate's settings are in. ``start`` is the share that is there
# on the first occasion, which follows whatever else tells strata apart.
TABLES = {
    "detection": "detection",
    "survival": "survival",
    "entry": "entry",
    "start": "entry",
    "away_leave": "away",
    "away_back": "away",
}


def own_rows(histories: Histories, spec: ModelSpec, rate: str) -> Indices:
    """The occasions that have their own effect; for a rate over an interval, those that end one."""
    if rate == "detection":
        surveyed = np.flatnonzero(histories.surveyed)
        return surveyed[1:-1] if spec.tie_ends else surveyed
    if rate == "start":
        return np.arange(1)
    return np.arange(0 if rate == "entry" and spec.entry.first is None else 1, histories.occasions)


def written_terms(spec: ModelSpec) -> dict[str, tuple[Written, ...]]:
    tables = {table: getattr(spec, table) for table in ("detection", "survival", "away")}
    return {name: parse(table.terms or "", name) for name, table in tables.items() if table}


@dataclass(frozen=True, eq=False)
class Predictors:
    histories: Histories
    spec: ModelSpec
    stated: Mapping[str, Prior]  # the model file's priors that this study has a use for
    covariates: Mapping[str, Sequence[Covariates]]
    by_group: bool
    counts: Any  # identifications by animal and occasion
    survey_occasions: Indices
    # Fits of formats 1 and 2 took unknown as a group, and sex as acting from identification on.
    before_format_3: bool = False

    @cached_property
    def names(self) -> Names:
        ages: Any = None if self.histories.occasions == 1 else self.spec.survival.age
        asked = any(Name("age") in term.names for found in self._written.values() for term in found)
        ages = ages or (AGE_CLASSES if asked else None)
        return Names(self.histories, self.covariates, ages, self.before_format_3)

    @cached_property
    def _written(self) -> dict[str, tuple[Written, ...]]:
        return written_terms(self.spec)

    @cached_property
    def _unnamed(self) -> dict[str, list[str]]:
        """The columns of covariate files that no term names. Each is a main effect."""
        named = {n.text for found in self._written.values() for term in found for n in term.names}
        return {
            rate: [name for found in files for name in found.names if name not in named]
            for rate, files in self.covariates.items()
        }

    @cached_property
    def users(self) -> dict[str, dict[Written, list[Variable]]]:
        """The user's terms of each rate, with the variables that they name."""
        users: dict[str, dict[Written, list[Variable]]] = {rate: {} for rate in TABLES}
        for rate, table in TABLES.items():
            found = [Written((Name(name),)) for name in self._unnamed.get(rate, ())]
            found += self._written.get(table, ())
            if found and table == "away" and "away_leave" not in self.stated:
                raise InputError("Terms of time away need three occasions. Leave them out.")
            if found and rate == "survival" and self.histories.occasions == 1:
                raise InputError("One occasion shows nothing of survival. Leave its terms out.")
            rows = own_rows(self.histories, self.spec, rate)
            for term in found * (table != "away" or rate in self.stated):
                users[rate][term] = [
                    self.names.find(n, rate, rows, term.random) for n in term.names
                ]
                if table == "away" and any(
                    v.of != "study" or v.values.shape[2] > 1 for v in users[rate][term]
                ):
                    raise InputError(
                        f"Time away can vary by occasion only. Remove '{term}' from it."
                    )
        return users

    @cached_property
    def _spelt(self) -> dict[str, dict[str, Variable]]:
        """The variables that settings give each rate, by the name of their term."""
        spelt: dict[str, dict[str, Variable]] = {rate: {} for rate in TABLES}
        names, survival = self.names, self.spec.survival
        for rate in ("detection", "survival", "start") * self.by_group:
            if f"{TABLES[rate]}_effect" in self.stated:
                spelt[rate][f"{TABLES[rate]}_group_effect"] = names.group
        if self.histories.sites:
            spelt["detection"]["detection_site_effect"] = names.site
        if survival.age and names.ages:
            _require(names.aged.any(), "birth")
            spelt["survival"]["survival_age_effect"] = names.age(
                "survival", survival.age == "siler"
            )
        if "survival_sex_effect" in self.stated:
            _require(names.sex.levels == ("F", "M"), "sex")
            sex = names.sex
            if self.before_format_3:
                codes = np.tile(sex.values[names.lives[0]], (1, self.histories.occasions, 1))
                sex = replace(sex, values=codes, of="life", before=-1)
            spelt["survival"]["survival_sex_effect"] = sex
        return spelt

    def variables(self, *rates: str) -> list[Variable]:
        named = [v for rate in rates for found in self.users[rate].values() for v in found]
        return [v for rate in rates for v in self._spelt[rate].values()] + named

    @cached_property
    def splits_groups(self) -> bool:
        """Whether the strata tell the known groups apart."""
        found = self.variables("detection", "survival")
        return any(v is self.names.group or v.of == "group" for v in found)

    @property
    def by_year(self) -> set[str]:
        """The names whose levels have their own detection in each year."""
        found = [{v.name for v in variables} for variables in self.users["detection"].values()]
        group = {self.names.group.name} if "detection_group_year_sd" in self.stated else set()
        return group.union(*(names for names in found if "year" in names))

    @cached_property
    def strata(self) -> Strata:
        fixed = [v for v in self.variables("detection", "survival") if v.of == "animal"]
        fixed += [self.names.group] * self.splits_groups
        group = self.names.group if self.by_group else None
        return find_strata(fixed, group, self.histories.detections.shape)

    @property
    def survival_by_site(self) -> bool:
        return any(v.values.shape[2] > 1 for v in self.variables("survival"))

    @cached_property
    def cohorts(self) -> Cohorts:
        changing = [
            [v for v in self.variables(r) if v.of == "life"] for r in ("detection", "survival")
        ]
        times, lives = self.counts.sum(axis=1), self.names.lives[0]
        return find_cohorts(
            self.strata, lives, changing[0], changing[1], times, self.survival_by_site
        )

    def _grid(self, rate: str) -> Grid:
        histories, cohorts = self.histories, self.cohorts
        own, t = own_rows(histories, self.spec, rate), np.arange(histories.occasions)
        row_of = {"detection": cohorts.detection_class, "survival": np.arange(len(cohorts.stratum))}
        row = row_of.get(rate, cohorts.stratum * (rate in ("entry", "start")))
        rows, animal = np.unique(row, return_index=True)[1], cohorts.animal
        shares = 1 / np.bincount(animal)[animal, None]
        first, last = histories.first[animal, None], histories.last[animal, None]
        cases, begun = np.zeros((2, len(rows), len(t)))
        np.add.at(
            cases,
            row[cohorts.cohort],
            shares * ((first < t) & (t <= last) if rate != "start" else 1),
        )
        np.add.at(begun, row[cohorts.cohort], first < t)
        used = ((begun > 0) | (rows < len(self.strata.pool))[:, None]) & np.isin(t, own)
        at = np.ones((len(t), 1), bool)
        if histories.sites and rate in ("detection", "survival"):
            at = histories.sites.surveyed | (rate == "survival")
        cases = np.where(used[..., None] & at, cases[..., None] / at.shape[1], -1)
        cases = cases[:, :1] if rate == "start" else cases
        return Grid(rate, cohorts, rows, own, cases, self.names.group, self.survey_occasions)

    @cached_property
    def terms(self) -> dict[str, tuple[Term, ...]]:
        """Those that turn out to have no effects, as when only one year has two sites, are gone."""
        return {rate: tuple(t for t in self._terms(rate) if t and t.labels) for rate in TABLES}

    def _terms(self, rate: str) -> Iterator[Term | None]:
        histories, table = self.histories, TABLES[rate]
        grid, earlier = self._grid(rate), list[Column]()
        if has_years := bool({f"{rate}_year_sd", f"{rate}_walk_sd"} & self.stated.keys()):
            cases = None
            if rate == "detection" and self.spec.detection.weighted_years:
                t = np.arange(histories.occasions)
                inner = (histories.first[:, None] < t) & (t < histories.last[:, None])
                cases = inner.sum(axis=0) + np.sum(self.counts > 1, axis=0)
            yield terms.year_term(grid, np.append(0, histories.intervals.cumsum()), cases)
        for name, variable in self._spelt[rate].items():
            earlier += grid.columns([variable])
            yield _spelt_term(grid, name, variable)

        year, random = self.names.year(grid.own), {frozenset(["year"])} if has_years else set()
        for word, variable in (("group", self.names.group), ("site", self.names.site)):
            if (name := f"{rate}_{word}_year") + "_sd" in self.stated:
                random.add(frozenset([variable.name, "year"]))
                yield terms.random_term(grid, name, [variable, year], has_years)
        for term, variables in self.users[rate].items():
            if term.random and frozenset(v.name for v in variables) in random:
                raise InputError(f"The model already has the term '{term}' of {table}. Remove it.")
            if term.random:
                yield terms.random_term(grid, terms.random_name(rate, term), variables, has_years)

        fixed = {str(term): found for term, found in self.users[rate].items() if not term.random}
        unchecked = self._unnamed.get(rate, [])
        if rate == "start" and histories.occasions > 1:
            # Long-lived animals make up more of those there at the start than of the recruits.
            fixed = {
                v.name: [v] for v in self.variables("detection", "survival") if v.of == "animal"
            }
            unchecked = list(fixed)
        name = f"{table if rate == 'start' else rate}_effect"
        yield terms.fixed_term(grid, name, fixed, earlier, has_years, unchecked)

    def values(self, rate: str, name: str) -> Any:
        """A name's values as rows x strata, for a user's own function: numbers, or levels."""
        variable = self.names.find(
            Name(name), rate, own_rows(self.histories, self.spec, rate), False
        )
        named = {v.name for v in self.variables("detection", "survival")}
        if terms.level_of([variable]) != "stratum" or (
            variable.of != "study" and name not in named
        ):
            raise InputError(
                f"A function cannot use '{name}'. It may use what varies by occasion, and what is "
                "fixed for an animal's life and is also among the written terms."
            )
        grid = self._grid(rate)
        values = np.broadcast_to(grid.values(variable), grid.cases.shape)[: grid.strata, :, 0].T
        values = values[int(rate == "survival") :]
        return (
            np.array([*variable.levels, ""])[values] if variable.levels else values + variable.mean
        )

    def formulas(self, without: Sequence[str] = ()) -> dict[str, list[str]]:
        """Each rate's terms besides years and clusters, less those of some replaced priors."""
        found: dict[str, list[str]] = {"detection": [], "survival": [], "away": []}
        for table, rate in zip(found, ("detection", "survival", "away_leave"), strict=True):
            written = {name: v.name for name, v in self._spelt[rate].items()}
            for word, variable in (("group", self.names.group), ("site", self.names.site)):
                if any(term.name == f"{rate}_{word}_year" for term in self.terms[rate]):
                    written[f"{rate}_{word}_year_sd"] = f"(1|{variable.name}:year)"
            found[table] += [text for name, text in written.items() if name not in without]
            for term in self.users[rate]:
                name = terms.random_name(rate, term) + "_sd" if term.random else f"{rate}_effect"
                found[table] += [str(term)] * (name not in without)
        return found

    def prior_of(self, rate: str, term: Term) -> dict[str, Prior]:
        """The prior that a term takes from its table, unless it has one by its own name."""
        if term.name.endswith("_effect"):
            general = self.stated[f"{TABLES[rate]}_effect"]
            own = term.variable == "age_effects"
            return {} if own else {term.name: self.stated.get(term.name, general)}
        if term.name.startswith(f"{rate}_by_"):
            return {f"{term.name}_sd": self.stated[f"{TABLES[rate]}_random_sd"]}
        return {}


def _require(known: Any, what: str) -> None:
    if not known:
        raise InputError(
            f"This model needs the animals' {what}, and the data do not give it. Give a table "
            f"with the columns id and {what} to `--animals`, or use the default model."
        )


def _spelt_term(grid: Grid, name: str, variable: Variable) -> Term:
    """Age has an effect for every level, and sex one. Other levels are set against the first."""
    columns = list(grid.columns([variable]))
    if name == "survival_age_effect":
        columns.insert(variable.reference, columns.pop())
        labels = map(int, variable.levels)
        return grid.term(name, "age_level", columns, variable="age_effects", labels=labels)
    if name == "survival_sex_effect":
        columns = [columns[0]._replace(values=(columns[0].values - columns[1].values) / 2)]
        dim, labels = None, ["male vs female"]  # type: ignore[assignment]
    else:
        columns, dim = columns[:-1], "site_contrast" if variable.name == "site" else "contrast"
        labels = [f"{level} vs {variable.levels[0]}" for level in variable.levels[1:]]  # type: ignore[assignment]
    if name == "detection_site_effect":
        columns = list(map(grid.centred, columns))
    curves = {variable.name: grid.curve(variable, columns, [True] * len(columns))}
    return grid.term(name, dim, columns, labels=labels, curves=curves)
