"""A simulated study and its files."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from resight._core.files import PathLike, staged_directory, write_csv
from resight.histories import Histories


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Study:
    """Simulated records of a population, with the truth behind them.

    Attributes
    ----------
    histories
        The capture histories, ready to fit. They hold the surveys within each year if those were
        simulated, and with a life cycle the ``catalogue`` as their biographies.
    truth
        A row per ``group`` and ``occasion``. The groups are ``all`` and, where the animals fall
        into two, ``resident`` and ``transient``. ``abundance``, ``recruits``, ``deaths`` and
        ``removals`` count animals, seen or not. ``survival`` (per year) and ``detection`` are
        probabilities averaged over the animals alive, and ``recruitment`` is recruits over
        abundance. What happens over an interval stands at the occasion that ends it.
        A study made survey by survey counts only members in those columns, wherever they are, and
        adds ``present`` (those in the area) and, for ``all``, ``visitors_identified`` and
        ``false_ids``.
    animals
        The ``id`` and true ``group`` of each identified animal, in the order of the histories,
        with the first and last occasion at which it was alive (``first_alive``, ``last_alive``).
        The group may also be ``visitor`` or ``false ID``. With pods, members have a ``pod``,
        and with a life cycle their true ``birth``.
    sightings
        The sighting log: a row per animal and encounter. Positions are made up.
    deaths
        The ``id`` and ``date`` of recorded deaths, if deaths could be recorded.
    secondary
        A wide table of the surveys within each year, if there were several.
    effort
        The ``date`` of every survey, empty ones too, if the study was made survey by survey.
    catalogue
        With a life cycle, the team's table of animals: ``id``, ``sex``, and the ``birth`` year and
        ``mother`` where known.
    life_cycle
        With a life cycle, the true ``value`` of each ``quantity``: ``survival_0`` and so on by
        class, the mean calving ``interval``, the mean age at ``first_birth``, and ``growth``.
    seed
        The seed that makes this study again.
    """

    histories: Histories
    truth: pd.DataFrame
    animals: pd.DataFrame
    sightings: pd.DataFrame
    seed: int
    deaths: pd.DataFrame | None = None
    secondary: pd.DataFrame | None = None
    effort: pd.DataFrame | None = None
    catalogue: pd.DataFrame | None = None
    life_cycle: pd.DataFrame | None = None

    def save(self, directory: PathLike) -> list[Path]:
        """Write each table into ``directory`` as a CSV file of its name, and return the paths."""
        names = ("sightings", "truth", "animals", "deaths", "secondary", "effort")
        tables = {f"{n}.csv": getattr(self, n) for n in (*names, "catalogue", "life_cycle")}
        written = [name for name, table in tables.items() if table is not None]
        with staged_directory(directory) as stage:
            for name in written:
                write_csv(tables[name].round(6), stage / name)
        return [Path(directory, name) for name in written]

    def __repr__(self) -> str:
        labels, detections = self.histories.labels, self.histories.detections
        lines = [
            f"Simulated study (seed {self.seed}): {len(detections):,} animals, "
            f"{detections.sum():,} identifications, {labels[0]}-{labels[-1]}"
        ]
        for group, abundance in self.truth.groupby("group", sort=False)["abundance"]:
            lines.append(
                f"  true abundance, {group}: {abundance.iloc[0]:,} in {labels[0]}, "
                f"{abundance.iloc[-1]:,} in {labels[-1]}"
            )
        return "\n".join(lines)
