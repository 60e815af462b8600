"""The Histories type."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.concerns import Concern, Judged, from_sentences, ranked, sentences
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.formats import counted
from resight._tables.limits import YEARS
from resight.histories.arrays import ReadOnly, last_true
from resight.histories.biographies import Biographies
from resight.histories.births import BirthSeason, birth_season, late_births
from resight.histories.provenance import Provenance
from resight.histories.sites import Sites
from resight.histories.surveys import Surveys
from resight.histories.validation import (
    checked_fields,
    checked_sites,
    checked_surveys,
    checked_traits,
    with_biographies,
)

if TYPE_CHECKING:
    import pandas as pd

MIN_OCCASIONS = 3

# Methods import their modules when called, so that models get this type without pandas.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histories(ReadOnly, Judged):
    """Which animals were identified on which occasions, and what else is known of their fates.

    Occasion indices count from 0.

    Attributes
    ----------
    detections
        Animals x occasions; every row has an identification.
    ids, labels
        Names of the animals, and of the occasions (years where known).
    intervals
        Years from each occasion to the next.
    surveyed
        False for occasions without a survey.
    alive_until
        Index of the last occasion at which each animal is known to be alive, counting sightings
        out of season. It is never before the last identification.
    use_out_of_season
        Whether the user asked that models use ``alive_until``.
    dead_by
        Index of the first occasion at which each animal is known to be dead, or -1.
    removed
        True for animals taken out of the population at their last identification.
    groups
        Each animal's known group, such as its sex, if any was read.
    simulated
        Whether the data say that they are simulated.
    concerns, warnings
        What the reader found doubtful, worst first; and the same as sentences.
    edits
        What `edit` changed. Histories with edits are a scenario, not field data.
    sightings
        The usable rows of a log, or None: ``id``, ``date`` (missing where the day is not known),
        ``occasion`` (for a row out of season, the one before it), ``in_season``, ``encounter``,
        ``latitude`` and ``longitude`` (missing where not known). Exact repeats appear once.
    surveys
        The surveys within each occasion, or None where they are not known.
    biographies
        Each animal's sex, birth, mother and calvings, or None if no such column was read.
    traits
        What else is known of each animal, by name: floats with NaN for unknown, or text with
        ``""``. ``sex`` is ``"F"`` or ``"M"``, unless it was given in numbers without a key.
    group_column
        The name of the column of known groups, or None.
    sites
        The site of each identification, or None if sites were not read.
    photographed_otherwise
        True for animals that the log also has on an occasion on which they count as not
        identified, because the photographs or their marks were too poor.
    provenance
        The files, columns and options that were read, and what became of every row.
    """

    detections: NDArray[np.bool_]
    ids: tuple[str, ...]
    labels: tuple[int | str, ...]
    intervals: NDArray[np.float64]
    surveyed: NDArray[np.bool_]
    alive_until: NDArray[np.int64]
    dead_by: NDArray[np.int64]
    removed: NDArray[np.bool_]
    use_out_of_season: bool = False
    groups: tuple[str, ...] | None = None
    simulated: bool = False
    concerns: tuple[Concern, ...] = ()
    warnings: tuple[str, ...] = ()
    edits: tuple[str, ...] = ()
    sightings: pd.DataFrame | None = None
    provenance: Provenance = field(default_factory=Provenance)
    surveys: Surveys | None = None
    biographies: Biographies | None = None
    traits: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    group_column: str | None = None
    sites: Sites | None = None
    photographed_otherwise: NDArray[np.bool_] = None  # type: ignore[assignment]
    # Each occasion's year, where its label does not tell. Read it with _years.
    _stated_years: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        concerns = ranked(self.concerns or from_sentences(self.warnings, "data"))
        otherwise = self.photographed_otherwise
        otherwise = np.zeros(self.animals, bool) if otherwise is None else np.array(otherwise, bool)
        if otherwise.shape != (self.animals,):
            raise InputError(f"photographed_otherwise needs {self.animals} values, one per animal.")
        vars(self).update(
            concerns=concerns,
            warnings=sentences(concerns),
            traits=checked_traits(self.traits, self),
            group_column=None if self.groups is None else self.group_column or "group",
            sites=self.sites and checked_sites(self.sites, self),
            photographed_otherwise=otherwise,
        )
        super().__post_init__()

    @property
    def animals(self) -> int:
        """Number of animals identified."""
        return self.detections.shape[0]

    @property
    def occasions(self) -> int:
        """Number of occasions, counting those without a survey."""
        return self.detections.shape[1]

    @property
    def first(self) -> NDArray[np.int64]:
        """Index of each animal's first identification."""
        return self.detections.argmax(axis=1)

    @property
    def last(self) -> NDArray[np.int64]:
        """Index of each animal's last identification."""
        return last_true(self.detections)

    @property
    def seen(self) -> NDArray[np.int64]:
        """Number of animals identified, by occasion."""
        return self.detections.sum(axis=0)

    @property
    def new(self) -> NDArray[np.int64]:
        """Number of animals identified for the first time, by occasion."""
        return np.bincount(self.first, minlength=self.occasions)

    def _years(self) -> NDArray[np.float64]:
        """Each occasion's year: 2004.0 for the occasion 2004, and about 2004.37 for May 2004.

        Occasions whose years are not known count on by their intervals from the first label, or
        from 1 if that is no number.
        """
        if self._stated_years is not None:
            return self._stated_years
        first = self.labels[0] if isinstance(self.labels[0], int) else 1
        if first in YEARS:
            return np.array(self.labels, float)
        return first + np.r_[0, self.intervals.cumsum()]

    @classmethod
    def from_array(
        cls,
        detections: ArrayLike,
        *,
        ids: Iterable[object] | None = None,
        labels: Iterable[object] | None = None,
        intervals: ArrayLike | None = None,
        surveyed: ArrayLike | None = None,
        alive_until: ArrayLike | None = None,
        dead_by: ArrayLike | None = None,
        removed: ArrayLike | None = None,
        groups: Iterable[object] | None = None,
        use_out_of_season: bool = False,
        simulated: bool = False,
        surveys: ArrayLike | Surveys | None = None,
        survey_occasions: ArrayLike | None = None,
        biographies: Mapping[str, ArrayLike] | Biographies | None = None,
        traits: Mapping[str, ArrayLike] | None = None,
        group_column: str | None = None,
        sites: Mapping[str, Any] | Sites | None = None,
        photographed_otherwise: ArrayLike | None = None,
    ) -> Histories:
        """Build histories from an animals x occasions array of 0 and 1.

        The options are the attributes of the same names. Animals and occasions are numbered from
        1 unless named, and occasions are a year apart unless ``intervals`` says otherwise.
        ``surveys`` is an animals x surveys array of 0 and 1, and ``survey_occasions`` gives the
        index of each survey's occasion. ``biographies`` maps any of the attributes of
        `Biographies` to its values; ``born_to`` is by default ``born_from``. ``sites`` does
        the same for those of `Sites`.

        Raises
        ------
        InputError
            If the arguments do not fit together. Too few occasions or recaptures are left for
            `resight.fit` to refuse.
        """
        fields = checked_fields(
            detections, ids, labels, intervals, surveyed, alive_until, dead_by, removed, groups
        )
        fields["surveys"] = checked_surveys(surveys, survey_occasions, fields)
        fields |= {"use_out_of_season": bool(use_out_of_season), "simulated": bool(simulated)}
        fields |= {"traits": {} if traits is None else traits, "group_column": group_column}
        fields |= {"sites": sites, "photographed_otherwise": photographed_otherwise}
        return with_biographies(cls(**fields), biographies)

    def m_array(self) -> pd.DataFrame:
        """Animals released on each occasion (rows), by the occasion on which they were next seen.

        The first column is ``released`` and the last ``never``. Removed animals are not released.
        """
        from resight.histories.describing import summaries

        return summaries.m_array(self.detections, self.removed, self.labels)

    def years_seen(self) -> pd.Series:
        """Number of animals identified on 1, 2, ... occasions."""
        from resight.histories.describing import summaries

        return summaries.years_seen(self.detections, self.surveyed)

    def effort(self) -> pd.DataFrame:
        """Encounters and animals by occasion, as in Table 1 of Fearnbach et al. (2012).

        The columns are ``occasion``, ``encounters``, ``individuals``, ``encounters_out_of_season``
        and ``individuals_out_of_season``. The last two cover the time up to the next season, and
        count only animals that the season itself missed. It needs a log; where that names no
        encounters, each day counts as one.
        """
        from resight.histories.describing import summaries

        return summaries.effort(self._log("Effort"), self.detections, self.ids, self.labels)

    def encounter_rates(
        self,
        km: Mapping[int, float] | pd.Series | pd.DataFrame,
        *,
        months: int | Iterable[int] | None = None,
    ) -> pd.DataFrame:
        """Encounters per km of survey, as in Table 4 of Fearnbach et al. (2012).

        Parameters
        ----------
        km
            Distance surveyed in those months, by year; or a table of ``year``, ``km`` and
            optionally ``days``.
        months
            The index months, from 1 to 12; by default the whole season. Months that span New Year
            belong to the year in which they end.

        Returns
        -------
        pandas.DataFrame
            Those columns, then ``encounters`` and ``encounters_per_km``.
        """
        from resight.histories.describing import summaries

        log = self._log("An encounter rate")
        return summaries.encounter_rates(log, km, months, self.provenance.ambiguous_dates)

    def goodness_of_fit(self) -> pd.DataFrame:
        """Tests 3.SR, 3.SM, 2.CT and 2.CL, and their sum, as R2ucare computes them.

        The columns are ``test``, ``statistic``, ``df``, ``p_value``, ``z`` and ``suggests``. The
        signed statistic ``z`` is positive for transients in 3.SR, and negative in 2.CT when one
        sighting makes the next more likely.
        """
        from resight.histories.describing import goodness

        return goodness.goodness_of_fit(self.detections[:, self.surveyed], self.removed)

    def summary(self) -> dict[str, Any]:
        """Everything that ``resight check --json`` prints, as plain Python values."""
        from resight.histories.overview import overview

        return overview(self)

    def select(
        self,
        *,
        ids: str | Iterable[str] | None = None,
        group: str | Iterable[str] | None = None,
        start: int | str | None = None,
        end: int | str | None = None,
    ) -> Histories:
        """The animals with these IDs or in these known groups, from ``start`` to ``end``.

        Both occasions are included. Animals never identified between them are left out.
        """
        from resight.histories import editing

        return editing.select(self, ids, group, start, end)

    def edit(
        self,
        *,
        survived: str | Iterable[str] = (),
        died: Mapping[str, int | str] | None = None,
        seen: Mapping[str, int | str | Iterable[int | str]] | None = None,
        not_seen: Mapping[str, int | str | Iterable[int | str]] | None = None,
    ) -> Histories:
        """New histories for a scenario, in the manner of Fruet et al. (2021).

        The result says what was changed in ``edits`` and ``warnings``, and has no ``sightings``.
        In ``surveys``, an added sighting falls on the survey that identified most animals then.

        Parameters
        ----------
        survived
            Animals to be identified in every survey after their last, with any death or removal
            undone. That also raises the estimate of detection a little.
        died
            For each animal, the last occasion that it lives to. Later sightings are erased.
        seen, not_seen
            For each animal, the occasions to set to 1 or to 0.
        """
        from resight.histories import editing

        return editing.edit(self, survived, died or {}, seen or {}, not_seen or {})

    def to_inp(self, path: PathLike, *, surveys: bool | None = None) -> tuple[str, ...]:
        """Write a MARK ``.inp`` file. Return what it cannot hold, and warn of the same.

        With ``surveys=True`` it is a robust design: a column for each survey, and intervals of 0
        within an occasion. That is the default for surveys that did not come from a log.
        """
        from resight.histories import writers

        return writers.to_inp(self, path, surveys)

    def to_csv(self, path: PathLike) -> tuple[str, ...]:
        """Write a wide table of 0 and 1. Return what it cannot hold, and warn of the same."""
        from resight.histories import writers

        return writers.to_csv(self, path)

    def _marked_share(self) -> tuple[float, float]:
        """The share of the log's graded rows that are distinctive, and its standard error."""
        if self.provenance.marked_share is None:
            raise InputError(
                "The marked share is estimated from a log read with --min-distinctiveness, which "
                "has rows for unmarked animals too, in five or more encounters or days. These data "
                "are not such a log, so give the share as a number."
            )
        estimate, error = self.provenance.marked_share
        return estimate, error

    def _birth_season(self) -> BirthSeason | None:
        """The season that starts before the births, if they fall late in the present occasions."""
        if not self.biographies or not isinstance(self.labels[0], int):
            return None
        log, season = self.sightings, self.provenance.options.get("season")
        dates = None if log is None else log["date"][log["in_season"]].dropna().dt.day_of_year
        return birth_season(self.biographies.birth_day, dates, season)

    def _birth_season_concerns(self) -> tuple[Concern, ...]:
        """What is to be said against a model of ages, or of calving, on these occasions."""
        return late_births(self._birth_season())

    def _log(self, what: str) -> pd.DataFrame:
        if self.sightings is None:
            raise InputError(f"{what} needs histories that were read from a sighting log.")
        return self.sightings

    def __repr__(self) -> str:
        marks = ["simulated"] * self.simulated + ["edited"] * bool(self.edits)
        occasions = counted(self.occasions, "occasion")
        gaps = int((~self.surveyed).sum())
        return (
            f"Histories{f' ({", ".join(marks)})' if marks else ''}: {self.animals:,} animals, "
            f"{occasions} ({self.labels[0]} to {self.labels[-1]}"
            f"{f', {gaps} not surveyed' if gaps else ''}), {self.seen.sum():,} identifications"
        )


def fitting_faults(
    detections: NDArray[np.bool_], surveyed: NDArray[np.bool_], surveys: Surveys | None
) -> list[str]:
    """Why no yearly model can be fitted to these detections; empty if one can."""
    faults = []
    robust = surveys is not None and len(surveys.labels) > surveyed.sum()
    if surveyed.sum() < MIN_OCCASIONS:
        faults.append(
            f"Too few occasions: {surveyed.sum()} surveyed. Survival and detection cannot be told "
            f"apart with fewer than {MIN_OCCASIONS}, except from several surveys within each. "
            + (
                "These histories have them: give --model robust."
                if robust
                else "Those need a full date in every row of a log (with --date-format, if day "
                "and month could be swapped), or --pool for the columns of a table."
            )
        )
    if not (detections.sum(axis=1) > 1).any() and not (faults and has_recaptures(surveys)):
        faults.append(
            "No recaptures: no animal was identified on two occasions, so nothing can be "
            "estimated. Check that the IDs name animals, not photographs or encounters."
        )
    return faults


def has_recaptures(surveys: Surveys | None) -> bool:
    """Whether any animal is known to have been identified on two surveys."""
    return surveys is not None and len(surveys.identifications) > surveys.animals


def require_fittable(histories: Histories) -> None:
    """Raise InputError unless there are enough occasions and recaptures for a yearly model."""
    if faults := fitting_faults(histories.detections, histories.surveyed, histories.surveys):
        raise InputError("\n".join(faults))
