"""Long work reports to a callback, so that the library itself never prints."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with the steps done so far and the steps in all."""


def silent(done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def stage(progress: Progress, number: int, count: int) -> Progress:
    """Return the callback for stage `number`, from 0, of `count` equal stages of the work."""
    return lambda done, total: progress(number * total + done, count * total)
