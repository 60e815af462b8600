"""``resight check``."""

import shlex
from typing import Any

from resight.cli.common import Json, finish
from resight.cli.reading import DataFiles, as_arguments, with_reading_options


@with_reading_options
def command(data: DataFiles, as_json: Json = False, *, reading: dict[str, Any]) -> None:
    """Read sighting records, account for every row, test assumptions and suggest a model."""
    from resight.histories.describing.advice import DEFAULT_MODEL
    from resight.histories.describing.describe import describe
    from resight.histories.reading.reader import read

    histories = read(data or [], **reading)
    summary = histories.summary()
    if (better := summary["birth_season"]) and better["from_log"]:
        reading = reading | {"season": better["season"]}
        if histories._log("A season")["date"].isna().any():
            reading["drop_conflicts"] = True
        summary["suggested_model"]["reason"] += (
            " Calves are born late in the present occasions, so its season starts before them."
        )
    elif better:
        summary["suggested_model"]["reason"] += (
            " Calves are born so late in these occasions that a model of ages needs the dated "
            f"sightings, read with --season {better['season']}."
        )
    if model := summary["suggested_model"]["name"]:
        words = ["resight", "run", *map(str, data or []), *as_arguments(reading)]
        words += [] if model == DEFAULT_MODEL else ["--model", model]
        summary["suggested_model"]["command"] = shlex.join([*words, "--out", "results"])
    finish(describe(str(histories), summary), summary, as_json=as_json)
