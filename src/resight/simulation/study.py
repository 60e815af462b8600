"""A simulated study and its files."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from resight._core.files import PathLike, staged_directory, write_csv
from resight.histories import Histories

# Each table, and how its heading starts.
_TABLES = {
    "sightings": "id,date,encounter,quality,latitude,longitude,source",
    "truth": "occasion,group,abundance",
    "animals": "id,group,first_alive",
    "deaths": "id,date",
    "secondary": "id,",
    "effort": "date",
    "catalogue": "id,",
    "life_cycle": "quantity,value",
    "effects": "parameter,term,value",
    "movement": "from_site,to_site,value",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Study:
    """Simulated records of a population, with the truth behind them.

    Attributes
    ----------
    histories
        The capture histories, ready to fit. They hold the surveys within each year if those were
        simulated, any sites, and the ``catalogue`` as their biographies and traits.
    truth
        A row per ``group`` and ``occasion``. The groups are ``all`` and, where the animals fall
        into two, ``resident`` and ``transient``; then any schools (``S1``, ...) and sites (``A``,
        ...). ``abundance``, ``recruits``, ``deaths`` and
        ``removals`` count animals, seen or not. ``survival`` (per year) and ``detection`` are
        probabilities averaged over the animals alive, and ``recruitment`` is recruits over
        abundance. What happens over an interval stands at the occasion that ends it.
        A study made survey by survey counts only members in those columns, wherever they are, and
        adds ``present`` (those in the area) and, for ``all``, ``visitors_identified`` and
        ``false_ids``; the ``visitors`` there if they ``stay``; ``leave`` and ``back`` if they vary.
    animals
        The ``id`` and true ``group`` of each identified animal, in the order of the histories,
        with the first and last occasion at which it was alive (``first_alive``, ``last_alive``).
        The group may also be ``visitor`` or ``false ID``. With pods, members have a ``pod``,
        and with a life cycle their true ``birth``. Any traits are the true ones.
    sightings
        The sighting log: a row per animal and encounter. Positions are made up.
    deaths
        The ``id`` and ``date`` of recorded deaths, if deaths could be recorded.
    secondary
        A wide table of the surveys within each year, if there were several.
    effort
        The ``date`` of every survey, empty ones too, if the study was made survey by survey.
    catalogue
        The team's table of animals: ``id``, and where simulated and known ``sex``, ``birth`` (or
        its limits), ``mother``, ``size``, the year ``injured``, and ``school``.
    life_cycle
        With a life cycle, the true ``value`` of each ``quantity``: ``survival_0`` and so on by
        class, the mean calving ``interval``, the mean age at ``first_birth``, and ``growth``.
    effects
        With traits, the true ``value`` of each ``parameter`` and ``term``, named as a fit names it.
    movement
        With sites, the true chance (``value``) of each move ``from_site`` ``to_site``.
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
    effects: pd.DataFrame | None = None
    movement: pd.DataFrame | None = None

    def save(self, directory: PathLike) -> list[Path]:
        """Write each table into ``directory`` as a CSV file of its name, and return the paths.

        Tables that an earlier simulated study left there, and that this one lacks, are removed.
        """
        tables = {f"{name}.csv": getattr(self, name) for name in _TABLES}
        written = [name for name, table in tables.items() if table is not None]
        stale = self._stale(Path(directory))
        with staged_directory(directory, removing=stale) as stage:
            for name in written:
                write_csv(tables[name].round(6), stage / name)
        return [Path(directory, name) for name in written]

    def _lacking(self) -> list[str]:
        return [f"{name}.csv" for name in _TABLES if getattr(self, name) is None]

    def _stale(self, directory: Path) -> list[str]:
        earlier = _is_ours(directory / "truth.csv")
        return [name for name in self._lacking() if earlier and _is_ours(directory / name)]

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


def _is_ours(file: Path) -> bool:
    """Whether a file looks like the simulated table of its name: one that names no real animal."""
    if not file.is_file():
        return False
    with file.open(encoding="utf-8-sig", errors="replace") as text:
        heading, row = text.readline(), text.readline()
    simulated = not heading.startswith("id,") or not row or row.startswith("SIM")
    return heading.startswith(_TABLES[file.stem]) and simulated
