"""What a run measures, as integer sums."""
