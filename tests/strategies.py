"""Random valid models, for property tests."""

import numpy as np
from hypothesis import strategies as st

from tlmpi import Model

COUPLINGS = st.sampled_from([0.0, 0.0, 0.0, 0.3, 0.71, -0.2, -0.55])


@st.composite
def models(draw, most_lanes=4, most_m=3):
    N, m = draw(st.integers(1, most_lanes)), draw(st.integers(1, most_m))

    def matrix():
        return np.array([[draw(COUPLINGS) for _ in range(N)] for _ in range(N)])

    def base(coupling, extras):
        return [-m * np.minimum(row, 0).sum() + draw(st.sampled_from(extras)) for row in coupling]

    left_coupling, g = matrix(), np.triu(matrix())
    right_coupling = left_coupling + g + np.triu(g, 1).T
    return Model(
        [m * draw(st.floats(0.2, 0.8)) for _ in range(N)],
        base(right_coupling, [0.25, 1.0]),
        base(left_coupling, [0.0, 0.4]),
        right_coupling,
        left_coupling,
        m,
    )
