"""The time, memory and disk that a run needs."""
