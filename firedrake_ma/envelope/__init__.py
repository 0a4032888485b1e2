"""The convex envelope."""

from .solver import convex_envelope

__all__ = ["convex_envelope"]
