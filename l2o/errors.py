"""The error and the warning that users are meant to see."""


class InputError(ValueError):
    """Bad input or bad usage. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that is accepted, but is probably not what its author meant."""
