"""How long work reports on itself and is stopped."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ._errors import Cancelled


@dataclass(frozen=True)
class Progress:
    """What a ``progress`` callback receives. It may be called from any thread.

    Attributes
    ----------
    stage
        ``"choosing"`` (settings), ``"solving"`` or ``"writing"``.
    fraction
        The share of this stage that is done, from 0 to 1.
    tiles_done, tiles
        Finished tiles and all tiles. Each time point and channel has tiles of its own.
    iteration
        The iteration that some tile has just finished, from 1; 0 in other reports.
    misfit
        That tile's root-mean-square of (blurred estimate − image), in the image's units.
    seconds_left
        An estimate for this stage, once there is one.
    """

    stage: str
    fraction: float
    tiles_done: int = 0
    tiles: int = 1
    iteration: int = 0
    misfit: float | None = None
    seconds_left: float | None = None


class _Flag(Protocol):
    def is_set(self) -> bool: ...


OnProgress = Callable[[Progress], object]
Cancel = _Flag | Callable[[], bool]


def raise_if_cancelled(cancel: Cancel | None) -> None:
    """``cancel`` is a ``threading.Event`` or a function that returns True to stop."""
    if cancel is not None and (cancel.is_set() if hasattr(cancel, "is_set") else cancel()):
        raise Cancelled("The run was cancelled.")
