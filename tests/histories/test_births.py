"""Births: their best guesses, and whether the occasions suit their season."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from resight.cli.check import command
from tests.histories.helpers import quietly, stored


def study(months, surveys=range(1, 13)):
    """Twenty calves of four mothers, each seen on every other survey from its birth on."""
    days = pd.to_datetime([f"{y}-{m}-20" for y in range(2001, 2009) for m in surveys])
    born = {f"c{k}": pd.Timestamp(2001 + k // 4, months[k % len(months)], 10) for k in range(20)}
    rows = [(name, day) for name, birth in born.items() for day in days[days > birth][::2]]
    rows += [(f"m{k}", day) for k in range(4) for day in days]
    animals = {"id": list(born), "birth": born.values(), "mother": [f"m{k % 4}" for k in range(20)]}
    return pd.DataFrame(rows, columns=["id", "date"]), pd.DataFrame(animals)


@pytest.mark.parametrize(
    ("months", "surveys", "season"),
    [
        ([10, 11, 12], range(1, 13), "10-01:09-30"),
        ([11, 12, 12, 11, 12, 1], range(1, 13), "11-01:10-31"),
        ([2, 3, 4], range(1, 13), None),
        (range(1, 13), range(1, 13), None),
        ([7, 8], [6, 7, 8, 9], None),
    ],
)
def test_the_season_that_starts_before_the_births(months, surveys, season):
    log, animals = study(months, surveys)
    animals["mother"] = ""
    histories = quietly(log, animals=animals)
    assert (histories.summary()["birth_season"] or {}).get("season") == season
    codes = [concern.code for concern in histories._birth_season_concerns()]
    assert codes == ["births_late_in_occasion"] * bool(season)
    assert quietly(log, animals=animals, season=season)._birth_season_concerns() == ()


def test_check_suggests_that_season(tmp_path, capsys):
    log, animals = study([10, 11, 12])
    log.to_csv(tmp_path / "log.csv", index=False)
    animals.to_csv(tmp_path / "animals.csv", index=False)
    command(data=[tmp_path / "log.csv"], as_json=True, animals=str(tmp_path / "animals.csv"))
    words = shlex.split(json.loads(capsys.readouterr().out)["suggested_model"]["command"])
    assert words[words.index("--season") + 1] == "10-01:09-30"

    pd.crosstab(log["id"], log["date"].dt.year).clip(upper=1).to_csv(tmp_path / "log.csv")
    command(data=[tmp_path / "log.csv"], as_json=True, animals=str(tmp_path / "animals.csv"))
    model = json.loads(capsys.readouterr().out)["suggested_model"]
    assert "--season 10-01:09-30" in model["reason"]
    assert "--season" not in model["command"]


def test_best_guesses_are_calvings_and_other_limits_are_kept(tmp_path):
    log, animals = study([3])
    animals = animals[12:15].assign(birth=["2003", "", ""], birth_min=2002, birth_max=2004)
    animals.loc[14, "id"] = ""
    histories = stored(quietly(log, animals=animals), tmp_path)
    lives, row = histories.biographies, histories.ids.index
    np.testing.assert_equal(lives.born[[row("c12"), row("c13")]], [2003, np.nan])
    assert (lives.born_from[row("c12")], lives.born_to[row("c12")]) == (2002, 2004)
    assert np.argwhere(lives.calved).tolist() == [[row("m0"), 2]]
    assert lives.vague_calvings.tolist() == [[row("m1"), 2002, 2004], [row("m2"), 2002, 2004]]
    assert histories.select(ids="m2").biographies.vague_calvings.tolist() == [[0, 2002, 2004]]


def test_a_bare_year_among_dates_that_take_the_next_year():
    log, animals = study([11])
    dated = quietly(log, animals=animals, season="10-01:09-30").biographies
    animals["birth"] = animals["birth"].astype(str).mask(animals.index == 5, "2002")
    bare = quietly(log, animals=animals, season="10-01:09-30").biographies
    np.testing.assert_equal((bare.born, bare.calved), (dated.born, dated.calved))
