"""The shape of a peak in x: its L1 fit, and the measures that assume no scaling function."""
