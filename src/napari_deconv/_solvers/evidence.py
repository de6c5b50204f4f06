"""What a solver may ask about the data when it chooses its settings."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from .base import Solver
    from .total_variation import TotalVariation


class Evidence(Protocol):
    """Each answer is worked out when it is first asked for, from a bounded sample of a channel."""

    @property
    def periodic(self) -> bool:
        """Whether the boundary is periodic."""

    def background(self, margin: float = 0) -> float:
        """The level where there is no sample, less `margin` times the noise."""

    def contrast(self) -> float:
        """The standard deviation of a part of the image that holds signal."""

    def nonnegative(self) -> bool:
        """Whether kernel and image suggest a truth with no negative values."""

    def ridge(self, keep_intensity: bool) -> float:
        """The ridge with the least expected error for a linear filter."""

    def iterations(self, solver: "Solver", accelerated: bool) -> int:
        """When to stop a solver that fits more and more of the noise."""

    def tv_weight(self, solver: "TotalVariation") -> float:
        """The weight for a solver whose constraints are chosen."""
