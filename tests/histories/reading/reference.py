"""An invented study of 30 animals over six years, for tests to write in other shapes."""

from pathlib import Path

import pandas as pd

MISREAD = Path(__file__).parent / "misread"
LOG = pd.read_csv(MISREAD / "reference.csv")
YEAR = LOG["date"].str[:4].astype(int)
NUMBER = LOG["id"].str[1:].astype(int)
DAY = pd.to_datetime(LOG["date"])
WIDE = pd.crosstab(LOG["id"], YEAR).clip(upper=1).rename_axis(columns=None)
STRINGS = WIDE.astype(str).agg("".join, axis=1)
IS_LAST = ~LOG["id"].duplicated(keep="last")


def is_right(histories):
    rows = ("".join(map(str, row)) for row in histories.detections.astype(int))
    return sorted(rows) == sorted(STRINGS)


def with_rows(*rows, log=LOG):
    return pd.concat([log, pd.DataFrame(rows, columns=log.columns)], ignore_index=True)
