"""Measuring hydrodynamics by simulation. campaign.py says how."""
