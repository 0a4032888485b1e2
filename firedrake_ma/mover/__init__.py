"""Mesh movement."""

from .mover import MeshMover, MoveReport

__all__ = ["MeshMover", "MoveReport"]
