"""The errors and the warning that users are meant to see."""


class InputError(ValueError):
    """Bad input or bad usage. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that is accepted, but is probably not what its author meant."""


class SolverError(RuntimeError):
    """A solver or a helper process failed."""


class InternalError(RuntimeError):
    """l2o contradicted itself, so that nothing from this solve can be trusted."""
