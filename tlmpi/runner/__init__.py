"""Taking a plan to its result."""
