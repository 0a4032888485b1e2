"""Lenses and mirrors that cast a picture. Lengths are in millimetres."""

from .design import lens

__all__ = ["lens"]
