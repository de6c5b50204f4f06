"""Reading and writing microscopy files, behind one `Image` value."""

from .opening import list_scenes, open_image
from .saving import save_image

__all__ = ["list_scenes", "open_image", "save_image"]
