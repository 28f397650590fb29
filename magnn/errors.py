"""How the library tells its caller about trouble."""

import warnings


class InputError(ValueError):
    """A file or a setting cannot be used. The message names it, the cause and the remedy."""


class MagnnWarning(UserWarning):
    """The work went on, but the result deserves doubt. Commands print and record these."""


def warn(message: str) -> None:
    """Issue a `MagnnWarning`."""
    warnings.warn(message, MagnnWarning, stacklevel=3)


def require(condition: object, message: str) -> None:
    """Raise `InputError` unless `condition` holds."""
    if not condition:
        raise InputError(message)
