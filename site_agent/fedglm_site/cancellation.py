"""How long work is stopped when its job ends or its caller goes."""

from collections.abc import Callable

#: Called between pieces of work. It raises to stop the work.
CancelCheck = Callable[[], None]


def never_cancelled() -> None:
    """For work that nothing stops."""
