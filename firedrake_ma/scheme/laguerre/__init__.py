"""Laguerre cells: the subdifferentials of a convex function at its nodes, and integrals on them."""
