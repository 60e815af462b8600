"""The example that ships with the package."""

import pandas as pd

from resight._core.bundled import DATA
from resight.histories import read
from resight.simulation.study import Study

EXAMPLE_SEED = 1
EXAMPLE_LOG = DATA / "example" / "sightings.csv"


def example() -> Study:
    """The bundled study: simulated dolphins, 1992-2010, like those of Fearnbach et al. (2012).

    It is what ``resight simulate --seed 1`` writes. None of its animals or positions is real.
    """
    return Study(
        histories=read(EXAMPLE_LOG),
        truth=pd.read_csv(EXAMPLE_LOG.with_name("truth.csv")),
        animals=pd.read_csv(EXAMPLE_LOG.with_name("animals.csv")),
        sightings=pd.read_csv(EXAMPLE_LOG),
        seed=EXAMPLE_SEED,
    )
