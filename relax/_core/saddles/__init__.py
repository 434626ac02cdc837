"""Saddles with one negative mode, and the paths that join two minima through them."""

from .pathway import Pathway, find_path, path_settings

__all__ = ["Pathway", "find_path", "path_settings"]
