"""Exact answers on tiny rings, from the rate formula alone. Nothing here knows of moves or bits."""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply


def hop_rate(model, n, lane, k, step):
    """The rate at which a particle on `lane` hops from site k to k + step; n is [lane][site]."""
    L = len(n[0])
    base = (model.right if step == 1 else model.left)[lane]
    C = (model.right_coupling if step == 1 else model.left_coupling)[lane]
    behind, target, beyond = (k - step) % L, (k + step) % L, (k + 2 * step) % L
    braces = base + C[lane] * (n[lane][behind] + n[lane][beyond]) / 2
    braces += sum(C[j] * (n[j][k] + n[j][target]) / 2 for j in range(len(n)) if j != lane)
    return braces * n[lane][k] * (1 - n[lane][target] / model.m)


def chain(model, L, grand=False):
    """(states [state, lane, site], their binomial weights, the generator Q[from, to])."""
    sites = list(itertools.product(range(model.m + 1), repeat=L))
    lanes = [sites] * model.lanes
    if not grand:
        lanes = [[n for n in sites if sum(n) == number] for number in model.particles(L)]
    states = list(itertools.product(*lanes))
    index = {state: i for i, state in enumerate(states)}
    entries = [(0.0, 0, 0)]
    for i, state in enumerate(states):
        for lane, k, step in itertools.product(range(model.lanes), range(L), (1, -1)):
            if rate := hop_rate(model, state, lane, k, step):
                after = [list(row) for row in state]
                after[lane][k] -= 1
                after[lane][(k + step) % L] += 1
                entries += [(rate, i, index[tuple(map(tuple, after))]), (-rate, i, i)]
    rates, rows, columns = zip(*entries, strict=True)
    Q = sparse.coo_array((rates, (rows, columns)), (len(states),) * 2)  # which adds up repeats
    weights = np.array([math.prod(math.comb(model.m, n) for row in s for n in row) for s in states])
    odds = np.divide(model.densities, np.subtract(model.m, model.densities))
    weights = weights * np.prod(odds ** np.sum(states, axis=-1), axis=-1)
    return np.array(states), weights / weights.sum(), Q.tocsr()


def structure_functions(model, L, lags, grand=False):
    """[lag][a, b, k] = <(n^a_k(t) - rho_a) (n^b_0(0) - rho_b)>, with no canonical correction."""
    states, weights, Q = chain(model, L, grand)
    excess = states - (weights @ states[:, :, 0])[:, None]
    start = weights[:, None] * excess[:, :, 0]
    return [np.einsum("sak,sb->abk", excess, expm_multiply(lag * Q.T, start)) for lag in lags]


def two_time_mean(model, L, lag, earlier, later, grand=False):
    """<sum_k earlier(n(0))[k] later(n(lag))[k]>; both take n[state, lane, site]."""
    states, weights, Q = chain(model, L, grand)
    return (expm_multiply(lag * Q.T, weights[:, None] * earlier(states)) * later(states)).sum()
