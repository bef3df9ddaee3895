"""The stencil of any model determines its polynomial."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tlmpi import Rules
from tlmpi.measuring.campaign import Campaign
from tlmpi.measuring.stencil import HIGH, LOW, PLAIN


@st.composite
def lanes_of_tasep(draw):
    """Some lanes exchange their particles, and then make one field. Equal densities are likely."""
    count = draw(st.integers(1, 4))

    def rule(*sides):
        return " -> ".join("/".join(side.get(k, "..") for k in range(count)) for side in sides)

    rules = {rule({k: "10"}, {k: "01"}): 1 for k in range(count)}
    for k in (k for k in range(count - 1) if draw(st.booleans())):
        up, down = {k: "1.", k + 1: "0."}, {k: "0.", k + 1: "1."}
        rules |= {rule(up, down): 1, rule(down, up): 1}
    densities = st.sampled_from([0.1, 0.1, 0.1, 0.05, 0.3, 0.5, 0.95])
    return Rules(rules, [draw(densities) for _ in range(count)])


@given(lanes_of_tasep(), st.sampled_from([0.01, 0.2]))
def test_every_fit_that_is_used_finds_a_polynomial_of_its_degree(model, precision):
    campaign = Campaign(model, precision, seed=1)
    stencil, states = campaign.stencil, campaign.states
    for L in campaign.lengths:
        numbers, weights = stencil.numbers(L), stencil.weights(L)
        assert numbers.min() >= 0 and all(
            (numbers[:, own].sum(1) == L).all() for own in states.lanes
        )
        x = ((numbers / L - states.shares) @ states.fields.T).sum(axis=1, keepdims=True)
        for fit in (PLAIN, LOW, HIGH)[: 2 + (campaign.lengths[-1] == L)]:
            degree, N = stencil.degrees[fit], stencil.fields
            currents = weights[fit] @ np.tile((1 + x) ** degree, N)
            found = stencil.expansion(currents, np.tile(currents, N), currents)
            assert np.allclose(found.J, degree) and np.allclose(
                found.hessians, degree * (degree - 1)
            )
