"""Sums over x: the exact mass and first moment, and the second moment."""
