"""Fits and checks of a run."""
