"""The observable of docs/observables.md."""

import numpy as np

import tlmpi


class Pairs(tlmpi.Observable):
    def remember(self, n: np.ndarray) -> np.ndarray:
        return (n * np.roll(n, -1, axis=-1)).astype(bool)

    def measure(self, n: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return (self.remember(n) * origin).sum(axis=-1)
