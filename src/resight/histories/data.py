"""The former home of `last_true`."""

from resight.histories.arrays import last_true as last_true
