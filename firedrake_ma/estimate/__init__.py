"""Estimates of a Dirichlet solution's error, and the warnings that it may be far off."""
