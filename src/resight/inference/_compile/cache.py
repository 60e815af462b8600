"""The former home of `resight.inference.densities`."""

from resight.inference.densities import density_for, density_of_model

__all__ = ["density_for", "density_of_model"]
