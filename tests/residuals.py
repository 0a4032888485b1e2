"""The pointwise residuals in plain NumPy. The C kernels are tested against these.

`a` holds second differences (nodes, bases, dim), and `f` the source (nodes,).
"""

from collections.abc import Callable

import numpy as np

from firedrake_ma.core.arrays import Floats
from firedrake_ma.scheme.wide import Minimum


def product(a: Floats, f: Floats) -> tuple[Floats, Floats, Floats]:
    """The paper's ∏a_j⁺ − Σa_j⁻ − f over the last axis, and its derivatives in a and f."""
    plus = np.maximum(a, 0)
    itself = np.eye(a.shape[-1], dtype=bool)
    others = np.where(itself, 1, plus[..., None, :]).prod(axis=-1)
    value = plus.prod(axis=-1) + np.minimum(a, 0).sum(axis=-1) - f
    return value, np.where(a > 0, others, 1), np.full_like(value, -1)


def shift(a: Floats, f: Floats) -> tuple[Floats, Floats, Floats]:
    """The s ≤ min a_j with ∏(a_j − s) = f over the last axis, and its derivatives in a and f.

    It solves for the depth t = min a_j − s, which suffers no cancellation when f is tiny.
    ∏(t + gap_j) is convex and increasing, so Newton falls monotonically from t = f^(1/d).
    """
    smallest = a.min(axis=-1)
    gaps = a - smallest[..., None]
    f = np.broadcast_to(f, smallest.shape)
    depth = f ** (1 / a.shape[-1])
    with np.errstate(invalid="ignore", divide="ignore"):
        while True:
            factors = depth[..., None] + gaps
            shares = np.where(gaps > 0, depth[..., None] / factors, 1)
            total = shares.sum(axis=-1)
            lower = depth * (total - 1 + f / factors.prod(axis=-1)) / total
            falling = lower < depth
            if not falling.any():
                break
            depth = np.where(falling, lower, depth)
        by_source = np.where(f > 0, -depth / (f * total), 0)
    return smallest - depth, shares / total[..., None], by_source


def minimum(
    form: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]], a: Floats, f: Floats
) -> Minimum:
    """The least of `product` or `shift` over the bases."""
    value, by_difference, by_source = form(a, f[:, None])
    basis = value.argmin(axis=1)
    best = np.arange(len(a)), basis
    return Minimum(value[best], basis.astype(np.int32), by_difference[best], by_source[best])


def hessian_shift(H: Floats, f: Floats) -> tuple[Floats, Floats, Floats]:
    """The s ≤ λ_min(H) with det(H − sI) = f, and its derivatives in H (nodes, dim, dim) and f."""
    eigenvalues, vectors = np.linalg.eigh(H)
    value, shares, by_source = shift(eigenvalues, f)
    return value, np.einsum("nik,nk,njk->nij", vectors, shares, vectors), by_source
