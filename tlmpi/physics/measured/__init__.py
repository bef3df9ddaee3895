"""Hydrodynamics that a simulation has measured: what it holds, and what follows from it."""
