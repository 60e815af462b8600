from resight.histories.reading.options import flag as flag
