"""Simulated studies with a known truth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from resight._core.errors import InputError
from resight._core.seeds import resolve_seed
from resight._core.toml import validate
from resight.histories import Histories
from resight.histories.validation import with_biographies
from resight.simulation import abaco, families, fieldwork
from resight.simulation.population import KINDS, live, tabulate_truth
from resight.simulation.settings import Heterogeneity, StudyDesign
from resight.simulation.study import Study
from resight.simulation.surveys import extend_truth, survey
from resight.simulation.traits import trait_columns, true_effects, true_movement


def simulate(
    *,
    seed: int | None = None,
    years: int = abaco.YEARS,
    first_year: int = abaco.FIRST_YEAR,
    residents: int = abaco.RESIDENTS,
    transients: int = abaco.TRANSIENTS,
    scale: float = 1,
    survival: float | Sequence[float] | None = None,
    recruitment: float | Sequence[float] | None = None,
    detection: float | Sequence[float] | None = None,
    heterogeneity: Heterogeneity = "groups",
    spread: float | None = None,
    unsurveyed: Sequence[int] = (),
    intervals: float | Sequence[float] | None = None,
    secondary: int | Sequence[int] | None = None,
    death_recording: float = 0,
    removal: float = 0,
    out_of_season: float = 0,
    surveys: int | Sequence[int] | None = None,
    visitors: float | Sequence[float] | None = None,
    visit_years: int = 1,
    visit_surveys: int | None = None,
    false_ids: float = 0,
    leave: float | Sequence[float] = 0,
    back: float | Sequence[float] = 0.5,
    pod_size: int = 1,
    life_cycle: bool | Mapping[str, Any] = False,
    stay: float = 0,
    reach: float | Sequence[float] | None = None,
    size: bool | Mapping[str, Any] = False,
    sex: bool | Mapping[str, Any] = False,
    injury: bool | Mapping[str, Any] = False,
    schools: bool | Mapping[str, Any] = False,
    sites: bool | Mapping[str, Any] = False,
) -> Study:
    """Simulate a photo-identification study, animal by animal.

    The defaults resemble the Abaco bottlenose dolphins of Fearnbach et al. (2012).

    Parameters
    ----------
    seed
        The same seed and options give the same study.
    years, first_year
        The number of occasions, and the label of the first.
    residents, transients
        Animals alive at the first occasion. Without groups only their sum matters.
    scale
        Multiplies both starting numbers.
    survival
        Yearly survival: one value, or one for each interval. By default 0.945, but 0.88 into the
        eighth year.
    recruitment
        Yearly recruits per animal, who join its group: one value, or one for each interval. The
        expected growth rate is ``survival + recruitment``. By default 0.075 for four years, then
        0.02.
    detection
        The average animal's probability of being identified in a year: one value, or one for each
        year. By default it follows the paper's uneven effort, from 0.03 to 0.56.
    heterogeneity
        How detection differs between animals. ``"groups"``: residents lie ``spread`` above
        transients on the logit scale. ``"continuous"``: each animal has a lifelong normal effect
        on that scale, with SD ``spread``. ``"one-visit"``: as ``"groups"``, but transients stay for
        one occasion, and new ones come in step with the expected number of residents. ``"none"``.
    spread
        By default 2 between groups, and 1 as an SD.
    unsurveyed
        Labels of the years without a survey.
    intervals
        Years from each occasion to the next. Labels still rise by one.
    secondary
        Surveys within each year, for ``Study.secondary``. They share the year's ``detection``.
    death_recording
        The probability that the death of an identified animal is recorded.
    removal
        The probability that an animal is removed when it is identified.
    out_of_season
        The probability that an animal already identified is seen after a year's season.
    surveys
        Survey days a year: one number, or one for each year. Animals are then identified survey by
        survey, and the log shows on which. Each of the options below implies 12.
    visitors
        The average number of outsiders who arrive in a year, or one for each year. While here they
        are as easy to identify as the average member, and they never return.
    visit_years, visit_surveys, stay
        How long a visitor stays: whole years (one by default), consecutive surveys of one year,
        or from each year to the next with the chance ``stay``.
    false_ids
        The share of identifications that miss their match, and get an ID never used again.
    leave, back
        The yearly chances that a member who is here goes away, and that one who is away returns:
        one value, or one for each interval. ``detection`` is then of those here. Founders and
        recruits are away at the long-run share.
    pod_size
        Members travel in lasting pods of about this size. A survey meets a pod or misses it, and
        identifies about half of a pod that it meets. Each animal's own chance is unchanged.
    life_cycle
        True, or a dict of settings, for a closed population with ages, sexes and mothers, in place
        of ``survival`` and ``recruitment``. The starting numbers leave out that year's calves.

        - ``ages`` (0, 1, 5) start the classes that have each yearly ``survival`` (0.8, 0.92, 0.95).
        - From the age ``first_birth`` (8), a female has her first calf with the yearly chance
          ``maturing`` (0.5).
        - ``calving`` (0, 0.1, 0.3, 0.4) is her chance of another 1, 2, ... years after the last.
          The last value holds for longer waits.
        - ``unknown_births`` (0) is the share of birth years missing from ``Study.catalogue``.
        - ``vague_births`` (0) is the share of the rest that are known only to one of two years.
        - ``birth_months``, such as (10, 12), gives births dates in those months. Each year then
          runs from the first of them, and has surveys throughout.
        - With ``dated_deaths``, animals die on any day of the year, not after its last survey.
        - ``overlooked`` (0) is the share of calves that go unnoticed through their first year.

        In its first year any other calf is identified whenever its mother is.
    reach
        The share of animals that the surveys could find: one value, or one for each year. The
        others have a detection of 0, and an animal within a small reach is within every larger one.
    size, sex, injury, schools, sites
        True, or a dict of settings. Effects add to the logit of yearly ``detection`` or
        ``survival``. What the team learns is in ``Study.catalogue`` and the log.

        - ``size`` is normal and lifelong, with a ``mean`` (10) and ``sd`` (2), and effects per unit
          on ``detection`` (0.4) and ``survival`` (0.25).
        - ``sex``: the effect of being male on ``survival`` (-0.7), and the chance that a sex is
          ``learned`` (0.25) in each year when the animal is identified.
        - ``injury``: the ``chance`` (0.05) that an identified animal is found injured, and the
          effect on its ``survival`` (-1.5) from then on.
        - ``schools``: the ``count`` (3) of known groups, and the SD of each one's yearly ``luck``
          (0.8) in detection.
        - ``sites``: each one's effect on ``detection`` (0.8, 0, -0.8) and ``survival`` (none), its
          ``shares`` of founders and recruits (equal), and the year of its ``first_survey``. Row i
          of ``moves`` says where the survivors of site i are next; by default 0.8 stay.

    Returns
    -------
    Study
    """
    options = dict(locals())
    del options["seed"]
    return run_design(validate(StudyDesign, options, "Simulation"), resolve_seed(seed))


def run_design(design: StudyDesign, seed: int) -> Study:
    """Simulate one study of a checked design."""
    # Separate streams, so that keeping more records leaves the animals' lives as they were.
    lives, carcasses, winters, logbook, splits, boats, files = np.random.default_rng(seed).spawn(7)
    cycle = design.life_cycle
    members = families.live_by_age(design, cycle, lives) if cycle else live(design, lives)
    dates = fieldwork.survey_dates(design, splits) if design.by_survey else np.empty(0)
    surveys = survey(members, design, dates, boats) if design.by_survey else None
    population = surveys.population if surveys else members
    seen = np.flatnonzero(population.detections.any(axis=1))
    if not len(seen):
        raise InputError("No simulated animal was ever identified. Raise 'detection' or 'scale'.")
    seen = seen[np.argsort(population.detections[seen].argmax(axis=1), kind="stable")]
    detections = population.detections[seen]
    last_alive, removed = population.last_alive[seen], population.removed[seen]
    traits = population.traits[seen]

    died = (last_alive < design.years - 1) & ~removed & ~population.visitor[seen]
    recorded = died & (carcasses.random(len(seen)) < design.death_recording)
    late = np.zeros_like(detections)
    first = detections.argmax(axis=1)
    for t in np.flatnonzero(design.surveyed):
        present = (first <= t) & (t <= last_alive - removed)
        if surveys:
            present &= np.isin(seen, np.flatnonzero(surveys.present[:, t]))
        if design.reach or design.sites:
            present &= population.rates.detection(int(t), traits) > 0
        late[present, t] = winters.random(present.sum()) < design.out_of_season

    ids = [f"SIM{k:0{len(str(len(seen)))}}" for k in range(1, len(seen) + 1)]
    histories = Histories(
        detections=detections,
        ids=tuple(ids),
        labels=design.labels,
        intervals=design.durations,
        surveyed=design.surveyed,
        alive_until=design.years - 1 - (detections | late)[:, ::-1].argmax(axis=1),
        dead_by=np.where(recorded, last_alive + 1, -1),
        removed=removed,
        simulated=True,
    )
    kinds = KINDS if design.has_groups else ("all", "all", *KINDS[2:])
    animals = {
        "id": ids,
        "group": np.array(kinds)[population.group[seen]],
        "first_alive": design.first_year + population.entry[seen],
        "last_alive": design.first_year + last_alive,
    }
    truth = tabulate_truth(members, design)
    secondary = effort = dated = within = None
    if surveys:
        identified, _ = dated = surveys.identified[seen], dates
        secondary = fieldwork.secondary_table(histories, identified, design.surveys_by_year)
        effort = fieldwork.effort(dates, design)
        within = fieldwork.surveys_made(histories, identified, design.surveys_by_year, dates)
        truth = extend_truth(truth, surveys, design)
        if design.pod_size > 1:
            animals["pod"] = pd.Series(surveys.pod[seen] + 1, dtype="Int64").replace(0, pd.NA)
    elif design.secondary:
        detection = np.column_stack([population.detection(t)[seen] for t in range(design.years)])
        identified = fieldwork.split_years(histories, detection, design, splits)
        secondary = fieldwork.secondary_table(histories, identified, design.secondary_by_year)
        within = fieldwork.surveys_made(histories, identified, design.secondary_by_year)
    catalogue = None
    if members.families:
        catalogue, known = families.catalogue(population, pd.Series(ids, seen), design, files)
        histories = with_biographies(histories, known)
        born = pd.Series(design.first_year + members.families.birth, dtype="Int64")
        animals["birth"] = born.reindex(seen).array
    if not (true := trait_columns(traits, design)).empty:
        animals |= {str(name): column.array for name, column in true.items()}
        histories, learned = fieldwork.learn_traits(histories, true, design, files)
        catalogue = (pd.DataFrame({"id": ids}) if catalogue is None else catalogue).join(learned)
    if design.sites:
        histories = replace(histories, sites=fieldwork.sites_visited(histories, traits, design))
    log = fieldwork.sighting_log(histories, late, traits, design, logbook, dated)
    return Study(
        histories=replace(histories, sightings=fieldwork.as_read(log, design), surveys=within),
        truth=truth,
        animals=pd.DataFrame(animals),
        sightings=log,
        deaths=fieldwork.death_records(histories, design) if design.death_recording else None,
        secondary=secondary,
        effort=effort,
        catalogue=catalogue,
        life_cycle=cycle.truth() if cycle else None,
        effects=true_effects(design),
        movement=true_movement(design),
        seed=seed,
    )
