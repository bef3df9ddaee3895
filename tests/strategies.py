"""Random valid models and rules, for property tests."""

import numpy as np
from hypothesis import strategies as st

from tlmpi import Model, Rules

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


@st.composite
def rule_sets(draw, widest=4, most_lanes=3, states="01A+-", most_rules=6):
    """Any rules at all, with no densities. A wide one looks at only a few of its cells."""
    lanes, rules = draw(st.integers(1, most_lanes)), {}
    signs = st.sampled_from(states[: draw(st.integers(2, len(states)))])
    for _ in range(draw(st.integers(1, most_rules))):
        width = draw(st.integers(1, widest) | st.just(widest))
        before, after = np.full((2, lanes, width), ".")
        cells = [0, width - 1, *draw(st.lists(st.integers(0, width - 1), max_size=2))]
        for site in draw(st.permutations(cells)):
            lane = draw(st.integers(0, lanes - 1))
            before[lane, site], after[lane, site] = draw(signs), draw(signs)
        if (before == after).all():
            after[lane, site] = "1" if before[lane, site] == "0" else "0"
        text = " -> ".join("/".join(map("".join, side)) for side in (before, after))
        rules[text] = draw(st.sampled_from([1.0, 0.5, 0.37, 1.9, 0.05]))
    return Rules(rules)


@st.composite
def uneven_rules(draw, L, **limits):
    """The same with walls, or with rates that depend on the site, and perhaps a site wider."""
    rules, walled, dots = {}, draw(st.booleans()), draw(st.sampled_from(["", "", "."]))
    for text, rate in draw(rule_sets(**limits)).rules.items():
        wall = draw(st.sampled_from(["{}", "{}", "|{}", "{}|"] if walled else ["{}"]))
        lane = wall.format(dots + "{}")
        sides = ("/".join(map(lane.format, side.split("/"))) for side in text.split(" -> "))
        rules[" -> ".join(sides)] = draw(
            st.sampled_from([rate, f"{rate} * k", "2.5 - k", "k * q + 0.25"])
        )
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    k = rng.choice(rng.uniform(0.1, 2, draw(st.sampled_from([1, 2, 3, 200]))), L)
    q = {"value": 1, "at": {draw(st.integers(0, L - 1)): 0}}
    return Rules(rules, parameters={"k": k, "q": q})
