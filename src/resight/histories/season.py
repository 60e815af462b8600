"""The sampling season, which gives every day its place in the study."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError

type Days = NDArray[np.datetime64]


@dataclass(frozen=True)
class Season:
    """The first and last day of the season, each as 100 x month + day."""

    start: int = 101
    end: int = 1231

    @classmethod
    def parse(cls, text: str) -> "Season":
        """Read ``MM-DD:MM-DD``. A season that ends on 28 February includes the 29th."""
        match = re.fullmatch(r"(\d\d?)-(\d\d?):(\d\d?)-(\d\d?)", text.replace(" ", ""))
        try:
            first_month, first_day, last_month, last_day = map(int, match.groups() if match else ())
            datetime.date(2000, first_month, first_day)
            datetime.date(2000, last_month, last_day)
        except ValueError:
            raise InputError(
                f"--season is '{text}'. Give its first and last day as MM-DD:MM-DD, month first, "
                "such as 01-01:10-31."
            ) from None
        start, end = 100 * first_month + first_day, 100 * last_month + last_day
        return cls(start, 229 if end == 228 and start != 229 else end)

    def slot(self, days: Days) -> NDArray[np.int64]:
        """2Y for a day in the season labelled Y, and 2Y + 1 for a day between it and the next."""
        months = days.astype("datetime64[M]")
        year, month = np.divmod(months.astype(np.int64), 12)
        day = 100 * (month + 1) + (days - months).astype(np.int64) + 1
        opened, closed = day >= self.start, day > self.end
        return 2 * (year + 1970) - (self.start <= self.end) + opened + closed
