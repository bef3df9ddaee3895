"""Exact answers for rules, from their text alone. A configuration is a string for each lane."""

import itertools

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from tlmpi import Rules


def ahr(alpha=0.5, beta=None, densities=(0.25, 0.25)):
    rates = {"+0 -> 0+": 1 - alpha if beta is None else beta, "0- -> -0": alpha, "+- -> -+": 1}
    return Rules(rates, dict(zip("+-", densities, strict=True)))


def kls(eps=0.6, delta=0.3, density=0.4):
    hops = "0100 -> 0010", "1101 -> 1011", "1100 -> 1010", "0101 -> 0011"
    return Rules(dict(zip(hops, (1 + delta, 1 - delta, 1 + eps, 1 - eps), strict=True)), density)


def abc(q):
    slow = dict.fromkeys(("AB -> BA", "BC -> CB", "CA -> AC"), q)
    fast = dict.fromkeys(("BA -> AB", "CB -> BC", "AC -> CA"), 1)
    return Rules(slow | fast, dict.fromkeys("ABC", "1/3"))


def lane_changes(up=0.6, down=0.2, slow=0.4, densities=(0.5, 0.25)):
    rules = {"10/.. -> 01/..": 1, "../10 -> ../01": slow, "1/0 -> 0/1": up, "0/1 -> 1/0": down}
    return Rules(rules, densities)


def ladder_ising(densities=(0.4, 0.4)):
    """Kawasaki's exchanges on two lanes of KLS, which have a Markov measure of memory 2."""
    hops = {tuple(text.split(" -> ")): rate for text, rate in kls().rules.items()}
    upper = {f"{a}/.... -> {b}/....": rate for (a, b), rate in hops.items()}
    return Rules(upper | {f"..../{a} -> ..../{b}": x for (a, b), x in hops.items()}, densities)


FACILITATED = Rules({"110 -> 101": 1}, 0.7)
UMBILIC = Rules(
    {"10/.. -> 01/..": 1, "../01 -> ../10": 1, "10/10 -> 01/10": 2, "01/01 -> 01/10": 2}, [0.5, 0.5]
)


def applied(rule, configuration, site):
    """What the rule makes of it from that site on, or None if it does not match there."""
    sides = [side.split("/") for side in rule.split(" -> ")]
    lanes = [list(lane) for lane in configuration]
    for lane, before, after in zip(lanes, *sides, strict=True):
        for k, (old, new) in enumerate(zip(before, after, strict=True)):
            if old not in (".", lane[place := (site + k) % len(lane)]):
                return None
            lane[place] = lane[place] if old == "." else new
    return tuple(map("".join, lanes))


def generator(model, starts, most=None):
    """(all configurations that these reach, Q[from, to]), or None if they are over `most`."""
    states, moves, rules = list(dict.fromkeys(starts)), [], []
    for text, rate in model.rules.items():
        before, arrow, after = text.split()
        rules += [(f"{before} -> {after}", rate), (f"{after} -> {before}", rate * (arrow == "<->"))]
    index = {state: number for number, state in enumerate(states)}
    for number, state in enumerate(states):
        for (rule, rate), site in itertools.product(rules, range(len(state[0]))):
            if rate and (after := applied(rule, state, site)):
                if index.setdefault(after, len(states)) == len(states):
                    states.append(after)
                moves += [(rate, number, index[after]), (-rate, number, number)]
        if most and len(states) > most:
            return None
    rates, *places = np.array(moves or [(0, 0, 0)]).T
    return states, sparse.csr_array((rates, np.array(places, int)), (len(states),) * 2)


def stationary(Q):
    """Of a process that has one stationary state."""
    system = np.vstack([Q.toarray().T, np.ones(Q.shape[0])])
    return np.linalg.lstsq(system, np.eye(len(system))[-1])[0]


def occupations(model, states):
    """n[configuration, species, site]."""
    signs = np.array([[list(lane) for lane in state] for state in states])
    return np.stack([signs[:, lane] == state for lane, state in model.species], axis=1).astype(int)


def as_text(model, n):
    signs = np.full((len(n), model.lanes, n.shape[-1]), "0")
    for index, (lane, state) in enumerate(model.species):
        signs[:, lane][n[:, index] > 0] = state
    return [tuple(lanes) for lanes in signs.view(f"U{n.shape[-1]}")[..., 0].tolist()]


def structure_function(model, states, Q, weights, lag):
    """[a, b, x] = <n^a_x(lag) n^b_0(0)> less the product of their means."""
    n = occupations(model, states)
    start = weights[:, None] * (n[:, :, 0] - weights @ n[:, :, 0])
    return np.einsum("sax,sb->abx", n, expm_multiply(lag * Q.T, start) if lag else start)


def assert_drawn_from(drawn, states, chances):
    """Independent draws, by a chi-square test. Rare states count as one."""
    index = {state: number for number, state in enumerate(states)}
    counts = np.bincount([index[state] for state in drawn], minlength=len(states))
    expected = len(drawn) * np.maximum(chances, 0) / np.maximum(chances, 0).sum()
    assert not counts[expected < 1e-7].any()
    rare = expected < 8
    if expected[rare].sum() < 8:
        rare[np.where(rare, np.inf, expected).argmin()] = True
    counts, expected = (np.append(x[~rare], x[rare].sum()) for x in (counts, expected))
    assert len(counts) == 1 or stats.chisquare(counts, expected).pvalue > 1e-5
