"""Solves to a tolerance, on better and better meshes."""

from .loop import adapt

__all__ = ["adapt"]
