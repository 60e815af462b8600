"""Ages at death that join a fit, and inform the same Siler curve as the sightings do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from resight._core.errors import InputError
from resight.jollyseber.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Strandings:
    """Plain values, which a fit stores."""

    followed: bool  # the animals were followed alive, and are not carcasses
    data: dict[str, Any]
    description: str
    warnings: tuple[str, ...]


def read_strandings(source: Any, spec: ModelSpec) -> Strandings:
    from resight.demography.reading import as_ages
    from resight.demography.siler.likelihood import Sample

    if spec.survival.age != "siler":
        raise InputError(
            'Ages at death inform a Siler curve, and this model has none. Put base = "ages" in a '
            'model file, and age = "siler" under [survival].'
        )
    sample = Sample.of(as_ages(source), min_age=0, last_age=None, with_growth=False)
    data = {
        "strandings": np.array(sample.rows, float).tolist(),
        "strandings_span": float(sample.last_age + 1),
    }
    return Strandings(bool(sample.ages.followed), data, sample.describe(), sample.ages.warnings)
