"""How each fit of a batch is made."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pydantic import Field

from resight._core.files import PathLike
from resight._core.toml import Settings, validate
from resight.jollyseber.spec import DEFAULT, ModelSpec
from resight.studies.batch.store import format_of

if TYPE_CHECKING:
    from resight.histories import Histories
    from resight.jollyseber import Fit


class Fitting(Settings):
    """The options of ``resight.fit``, checked once, before any worker starts."""

    model: ModelSpec
    chains: int = Field(ge=2, le=64)
    draws: int | None = Field(ge=10, le=10**6)
    tune: int | None = Field(ge=20, le=10**6)
    target_accept: float | None = Field(None, gt=0, lt=1)
    resident_threshold: float | None = Field(None, gt=0, lt=1)

    @classmethod
    def checked(
        cls, model: ModelSpec | PathLike | None, directory: PathLike | None, **sampling: Any
    ) -> Fitting:
        """A model file is read here, so that workers on other machines need no copy of it.

        A folder of an earlier format goes on with the model that it was begun with.
        """
        begun = format_of(directory)
        spec = ModelSpec.read(("clustered" if begun == 1 else DEFAULT) if model is None else model)
        spec = spec._as_in_format_2() if begun < 3 else spec
        return validate(cls, {"model": spec, **sampling}, "Sampling")

    def run(self, histories: Histories, seed: int, **options: Any) -> Fit:
        from resight.jollyseber.fit import fit  # Slow to load, and only workers need it.

        return fit(histories, **dict(self), **options, seed=seed, cores=1, progress=False)
