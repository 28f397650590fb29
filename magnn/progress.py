"""Long work reports to a callback, so that the library itself never prints."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with the steps done so far and the steps in all."""


def silent(done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
