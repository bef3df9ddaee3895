"""Densities, flows and users' observables, which need no uniform ring."""
