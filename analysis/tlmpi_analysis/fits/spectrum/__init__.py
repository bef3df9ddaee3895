"""Fits of S(p, t): the scale over several lags, and the memory at long waves."""
