"""Adding priors to a PyMC model, with each dimension and data array when it is first needed."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt

from resight.jollyseber.priors import Prior

type Tensor = Any


class Variables:
    def __init__(
        self,
        model: pm.Model,
        priors: Mapping[str, Prior],
        coords: Mapping[str, Any],
        arrays: Mapping[str, Any],
    ) -> None:
        self.model, self.priors, self._coords, self._arrays = model, priors, coords, arrays

    def prior(self, name: str, *dims: str, suffix: str = "") -> Tensor:
        prior = self.priors[name]
        arguments = {key: self.data(f"{name}_{key}") for key in prior.argument_names}
        if prior.family == "Fixed":
            value = pt.full([self.size(dim) for dim in dims], arguments["value"])
            return pm.Deterministic(name + suffix, value, dims=dims or None)
        return getattr(pm, prior.family)(name + suffix, **arguments, dims=self.dims(*dims) or None)

    def effects(self, name: str, *dims: str) -> Tensor:
        """Non-centred normal effects, or zero if the model gives them no SD."""
        if f"{name}_sd" not in self.priors:
            return pt.zeros(())
        raw = pm.Normal(f"{name}_raw", 0.0, 1.0, dims=self.dims(*dims))
        return self.prior(f"{name}_sd") * raw

    def informed(self, name: str, sd: Tensor, information: str, dim: str) -> Tensor:
        """Normal effects, given the name of roughly the precision that the data have on each.

        Those that the data fix are sampled nearly as they are, and others in units of their SD.
        The prior is the same either way.
        """
        spread = pt.sqrt(1 + self.data(information) * sd**2)
        return sd / spread * pm.Normal(f"{name}_raw", 0.0, spread, dims=self.dims(dim))

    def dims(self, *names: str) -> tuple[str, ...]:
        for name in names:
            if name not in self.model.coords:
                self.model.add_coord(name, self._coords[name])
        return names

    def size(self, name: str) -> Tensor:
        return self.model.dim_lengths[self.dims(name)[0]]

    def data(self, name: str) -> Tensor:
        if name not in self.model.named_vars:
            # pm.Data would want dimensions, and save every array with each sample.
            self.model.register_data_var(pytensor.shared(self._arrays[name], name=name))
        return self.model[name]
