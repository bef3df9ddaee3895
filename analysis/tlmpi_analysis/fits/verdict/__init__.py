"""Whether each mode has converged, and what to change if not. See docs/verdict.md."""
