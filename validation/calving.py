"""The calving model on right whales, and on a census of killer whales.

They need ``narw-calving`` and ``srkw`` under RESIGHT_DATA. ``validation.life_cycle`` judges the
model on simulated populations.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import resight
from validation.marks import Marks

CENSUS_FROM, KILLER_WHALE_LAST_AGE = 1976, 45


def catalogued(study):
    """A simulated study, read from its files as a user's would be."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        study.save(folder)
        return resight.read(Path(folder, "sightings.csv"), animals=Path(folder, "catalogue.csv"))


def fitted(histories, seed=1, **options):
    with warnings.catch_warnings(action="ignore"):
        return resight.calving(histories, seed=seed, cores=1, progress=False, **options)


def killer_whales(folder):
    """The census as histories. A whale is counted from its birth to the year of its death."""
    whales = pd.read_csv(folder / "srkw" / "orca.csv").set_index("animal")
    years = np.arange(CENSUS_FROM, int(whales[["birth", "death"]].max().max()) + 1)
    whales = whales[~(whales["death"] < CENSUS_FROM)]
    birth, death = (whales[[name]].to_numpy(float) for name in ("birth", "death"))
    alive = (years >= birth) & ~(years > death)
    births = set(zip(whales["mom"], whales["birth"], strict=True))
    calved = alive & [[(name, year) in births for year in years] for name in whales.index]
    sex = whales["sexF1M2"].map({0: "", 1: "F", 2: "M"}).mask(calved.any(axis=1), "F")
    lives = {"sex": sex, "born_from": birth[:, 0], "calved": calved}
    return resight.Histories.from_array(alive, ids=whales.index, labels=years, biographies=lives)


def direct_counts(census, last_age):
    """The mean interval and age at first birth of a census, from life tables with no smoothing."""
    lives, waits, ages = census.biographies, [], []
    for alive, calved, born, sex in zip(
        census.detections, lives.calved, lives.born_from, lives.sex, strict=True
    ):
        previous = None
        for year, birth in zip(np.array(census.labels)[alive], calved[alive], strict=True):
            if year - born > last_age or sex != "F":
                break
            if previous:
                waits.append((min(year - previous, 10), birth))
            elif born > CENSUS_FROM - 5:
                ages.append((year - born, birth))
            previous = year if birth else previous
    chance, first = (pd.DataFrame(rows).groupby(0)[1].mean() for rows in (waits, ages))
    waiting = np.cumprod([1, *(1 - chance.iloc[:-1])])
    starting = first * np.cumprod([1, *(1 - first.iloc[:-1])])
    return {
        "interval": waiting[:-1].sum() + waiting[-1] / chance.iloc[-1],
        "age_at_first_birth": np.average(first.index, weights=starting),
    }


def real_populations(marks):
    folder = Path(os.environ.get("RESIGHT_DATA", ""))
    if not (folder / "srkw").is_dir():
        marks.lacking("the real populations, as RESIGHT_DATA lacks srkw")
        return
    fit = fitted(resight.read(folder / "narw-calving" / "yearly_states.csv"))
    print(f"\nRight whales\n{fit}")
    marks.judge("plain average", fit.summary()["plain_average"], least=4.285, most=4.295)
    census = killer_whales(folder)
    for last_age in (None, KILLER_WHALE_LAST_AGE):
        fit = fitted(census, last_age=last_age)
        print(f"\nKiller whales\n{fit}")
        for key, value in direct_counts(census, last_age or np.inf).items():
            ours = fit.summary()[key]
            what = f"direct count of {key} in our 95% interval about {ours['median']:.2f}"
            marks.judge(what, value, least=ours["lower95"], most=ours["upper95"], style=".2f")
        table = fit.rates("year").query(f"year >= {CENSUS_FROM + 10}")
        direct = table["calves_seen"].sum() / table["adults_seen"].sum()
        what = f"births per adult female, over the direct count of {direct:.3f}"
        if last_age:
            marks.judge(what, table["median"].mean() / direct, least=0.9, most=1.1)
        else:  # the model is then wrong for killer whales, and says so
            print(f"      {what}: {table['median'].mean() / direct:.3f}")


def main() -> int:
    real_populations(marks := Marks())
    return marks.status


if __name__ == "__main__":
    sys.exit(main())
