"""Scaling functions, and what bins would record of them."""
