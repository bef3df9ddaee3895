"""Lattice gases that are given by their rules: reading them, and all that follows from them."""
