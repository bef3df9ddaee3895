"""Exact densities and flows with walls and site rates, from the rules' text alone.

A configuration is a string for each lane, as in plain_rules.py.
"""

import numpy as np
from scipy import linalg, stats

from plain_rules import applied, occupations
from tlmpi import Rules


def open_tasep(alpha=1.0, beta=1.0, more=(), **parameters):
    rules = {"|0 -> |1": alpha, "10 -> 01": 1, "1| -> 0|": beta} | dict(more)
    return Rules(rules, parameters=parameters)


def one_way_rules(model):
    for text, formula in model.rules.items():
        before, arrow, after = text.split()
        yield f"{before} -> {after}", formula
        if arrow == "<->":
            yield f"{after} -> {before}", formula


def rate_at(model, rule, formula, site, L):
    """Of a rule whose first site is this one."""
    lane = rule.split()[0].split("/")[0]
    end = site + len(lane.strip("|"))
    if any("|" in text for text in model.rules) and (
        end > L or (lane.startswith("|") and site > 0) or (lane.endswith("|") and end < L)
    ):
        return 0.0
    values = {"L": L}
    for name, x in model.parameters.items():
        listed = x["at"].get(str(site), x["value"]) if isinstance(x, dict) else x
        values[name] = listed[site] if isinstance(listed, list) else listed
    return eval(str(formula), values)


def outcome(model, rule, state, site, bond):
    """(what the rule makes of the state, each species' flow across the bond), or None."""
    if not (after := applied(rule.replace("|", ""), state, site)):
        return None
    lane, L = rule.split()[0].split("/")[0], len(state[0])
    gains = np.diff(occupations(model, [state, after]), axis=0)[0]
    if lane.startswith("|"):
        return after, gains[:, bond:].sum(axis=1)
    if lane.endswith("|"):
        return after, -gains[:, :bond].sum(axis=1)
    behind = (bond - site) % L  # the rule's sites on the left of the bond
    beyond = np.roll(gains, -site, axis=1)[:, behind:].sum(axis=1)
    return after, beyond * (gains.sum(axis=1) == 0)


class Chain:
    """The master equation on all configurations that `start` reaches."""

    def __init__(self, model, start, bond=0, most=None):
        self.model, self.states, self.moves, L = model, [start], [], len(start[0])
        index, rules = {start: 0}, list(one_way_rules(model))
        rates = [
            (rule, x, rate_at(model, rule, formula, x, L))
            for rule, formula in rules
            for x in range(L)
        ]
        for number, state in enumerate(self.states):
            for rule, site, rate in rates:
                if rate and (found := outcome(model, rule, state, site, bond)):
                    if index.setdefault(found[0], len(index)) == len(self.states):
                        self.states.append(found[0])
                    self.moves.append((number, index[found[0]], rate, found[1]))
            if most and len(self.states) > most:
                raise OverflowError
        self.n, self.first = occupations(model, self.states), np.eye(len(self.states))[0]

    def generator(self, tilts=0.0):
        """Q[from, to], with each move weighted by exp(tilts . its flows)."""
        Q = np.zeros((len(self.states),) * 2, np.result_type(tilts, float))
        for source, target, rate, flows in self.moves:
            Q[source, target] += rate * np.exp(np.sum(tilts * flows))
            Q[source, source] -= rate
        return Q

    def chances(self, time):
        return self.first @ linalg.expm(time * self.generator())

    def density(self, time):
        return np.tensordot(self.chances(time), self.n, 1)

    def flow(self, species, lag, since=0.0, values=32):
        """(J, its probability), for so many values round 0."""
        start, unit = self.chances(since), np.eye(self.n.shape[1])[species]
        turns = 2j * np.pi * np.arange(values // 2 + 1) / values
        means = [(start @ linalg.expm(lag * self.generator(-turn * unit))).sum() for turn in turns]
        return np.arange(values) - values // 2, np.fft.fftshift(np.fft.irfft(means, values))


def cumulants(J, chances):
    """The mean, variance, skewness and excess kurtosis."""
    second, third, fourth = (chances @ (J - chances @ J) ** k for k in (2, 3, 4))
    return chances @ J, second, third / second**1.5, fourth / second**2 - 3


def assert_within_errors(found, exact, least=0.0):
    """`least` is an error that a rare event may have, though the run has seen too few to tell."""
    limit = stats.t.isf(1e-4 / np.size(exact), np.count_nonzero(found.weights) - 1)
    off = abs(found.value - exact) / np.maximum(found.error, least + 1e-12)
    assert off.max() < limit, (found.value, exact, off.max())
