"""The exceptions and the warning that the package raises."""


class InputError(ValueError):
    """An argument or file cannot be used. The message names it and says what to do."""


class RunError(RuntimeError):
    """Work that had started failed: a tile, the memory, the disk or the solver."""


class Cancelled(Exception):
    """The caller asked for the work to stop."""


class DeconvWarning(UserWarning):
    """The work goes on, but something about the input deserves a look."""
