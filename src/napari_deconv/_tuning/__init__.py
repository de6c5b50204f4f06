"""Settings chosen from a bounded sample of the data."""

from .choose import Choice, choose, with_schedule
from .survey import Channel

__all__ = ["Channel", "Choice", "choose", "with_schedule"]
