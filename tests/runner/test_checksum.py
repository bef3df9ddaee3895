import numpy as np

from helpers import plan_of
from tlmpi.observables.tally import Tally
from tlmpi.runner import checksum


def test_checksums_add_up_and_tell_any_wrong_or_misplaced_number(monkeypatch):
    monkeypatch.setattr(checksum, "CHUNK", 5)
    monkeypatch.setattr(checksum, "_weights", checksum._weights.__wrapped__)
    experiment = plan_of("tasep", L=8, lags=[1, 2], tau=1).experiment
    random = np.random.default_rng(1)

    def numbers(tally):
        return [*tally.samples.values(), *tally.arrays()]

    first, second, total = tallies = [Tally.empty(experiment.grids, 2) for _ in range(3)]
    for tally in tallies:
        tally.sums[2]["other"] = np.zeros((2, 3), np.int64)
    for one, other, both in zip(*map(numbers, tallies), strict=True):
        one[:], other[:] = random.integers(-(2**62), 2**62, (2, *one.shape))
        both[:] = one + other
    right = checksum.of_total(map(checksum.linear_checksum, (first, second)))
    assert checksum.linear_checksum(total) == right

    # One unit more in each place in turn: equal checksums would hide a move between two places.
    changes = []
    for array in numbers(total):
        for place in range(array.size):
            array.flat[place] += 1
            changes.append(checksum.linear_checksum(total) - right)
            array.flat[place] -= 1
    assert len(set(changes)) == len(changes) > 20 and all(change % 2 for change in changes)
