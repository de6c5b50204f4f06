"""Recipes: all that makes a result from an image, as a small text."""

from .recipe import Recipe

__all__ = ["Recipe"]
