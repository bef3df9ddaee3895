"""A measurement that is an exact theory with noise added, and takes no simulation."""

import numpy as np

import tlmpi
from tlmpi.physics.measured.expansion import Expansion, each
from tlmpi.physics.measured.record import Measurement
from tlmpi.physics.rules.from_lanes import hop_rules
from tlmpi.physics.rules.survey import survey

GROUPS = 32


def exact_expansion(model):
    found, response = tlmpi.theory(model, degenerate=True), survey(model).fluid.response
    thirds = np.zeros((len(found.K),) * 4)
    fluid, rho = survey(model).fluid, found.fields @ found.densities
    steps = 1e-5 * np.eye(len(rho))
    slopes = np.stack([(fluid.at(rho + x).K - fluid.at(rho - x).K) / 2e-5 for x in steps], axis=-1)
    arrays = found.currents, found.J, found.hessians, thirds, found.K, slopes
    return Expansion(*arrays, found.densities, response)


def made_up(model, seed=0, off=True, **errors):
    """`errors` are of each entry, by the array's name. With `off` the value has that noise too."""
    model = model if isinstance(model, tlmpi.Rules) else hop_rules(model)
    exact, rng = exact_expansion(model), np.random.default_rng(seed)

    def noise(name, value):
        rows = errors.get(name, 0.0) * rng.normal(size=(1 + GROUPS, *value.shape))
        return (rows + rows.swapaxes(-1, -2)) / 2 if name in ("K", "hessians") else rows

    rows = each(noise, Expansion(*Expansion._fields), exact)
    value = each(lambda x, own: x + off * own[0], exact, rows)
    shifts = each(lambda own: own[1:] / GROUPS**0.5, rows)
    return Measurement(model, value, shifts, ("noise",) * GROUPS, 0.01, 0, (16, 48, 144), 8.0, 0.5)
