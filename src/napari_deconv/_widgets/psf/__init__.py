"""Widgets that make PSFs and kernels."""
