"""The structure function at small momenta, from the equal-time sums. See docs/long-waves.md."""
