"""From a PyMC graph to a function that the sampler calls without Python."""
