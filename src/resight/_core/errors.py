"""The errors for bad input, and the warnings that users can filter by class."""


class InputError(ValueError):
    """Input that cannot be used. The message says what is wrong, where, and what to do."""


class WriteError(InputError, OSError):
    """A file that cannot be written. Callers may catch it as either kind."""


class DataWarning(UserWarning):
    """The data were read, but something in them deserves a look."""


class ModelWarning(UserWarning):
    """A result leans on an assumption or a prior more than on the data."""


class ConvergenceWarning(UserWarning):
    """The sampler has not converged, so its numbers cannot be trusted."""
