"""Tabulate the stationary KPZ scaling function, or densities of the current, for the analysis.

    python tools/tabulate_kpz.py [--baik-rains | --tracy-widom] [-o FILE]

Needs only NumPy and SciPy, and a minute or two. Following Prähofer and Spohn (cond-mat/0212519),
f = g''/4, where g(y) is the second moment of the Baik-Rains distribution

    F_y(s - y^2) = d/ds [w(s, y) F_GUE(s)],    w(s, y) = int_{-inf}^s a(r, y) a(r, -y) dr.

With q the Hastings-McLeod solution of Painlevé II, q'' = 2 q^3 + s q and q ~ Ai at +inf,

    (ln F_GUE)'' = -q^2,    a' = q c,    c' = q a - y c,

where (a, c) is the solution that vanishes at s = -inf, normalised to a = 1 at s = +inf.
Tracy and Widom's other distribution is F_GOE = sqrt(F_GUE) exp(-1/2 int_s^inf q).
"""

import argparse
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.typing import NDArray
from scipy.integrate import quad, solve_ivp
from scipy.special import airy

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]

DATA = Path(__file__).parents[1] / "analysis" / "tlmpi_analysis" / "data"
# f at the last point, and its transform at the Nyquist frequency, are below the table's error.
GRID = np.arange(37) / 8
HEADER = """\
The stationary KPZ scaling function f(x), which is even. Written by tools/tabulate_kpz.py.
The absolute error is about 1e-12.
x f(x)"""
DENSITY_GRID = 10 * chebyshev.chebpts2(81)
BAIK_RAINS_HEADER = """\
The logarithm of the Baik-Rains density at Chebyshev points.
Written by tools/tabulate_kpz.py --baik-rains.
x ln(density)"""
TRACY_WIDOM_HEADER = """\
The logarithms of the Tracy-Widom densities at Chebyshev points.
Written by tools/tabulate_kpz.py --tracy-widom.
x ln(GUE) ln(GOE)"""

# Left of this interval F_GUE is below 1e-140. Right of it q = Ai and F_GUE = 1 to rounding.
LEFT, RIGHT = -16.0, 10.0
DEGREE = 160


@cache
def log_hastings_mcleod() -> Chebyshev:
    """u = ln q on [LEFT, RIGHT], by Newton's method on u'' + u'^2 = 2 exp(2u) + s.

    The logarithm keeps the relative accuracy of the small q at s > 0, which exp(s y) magnifies.
    """
    nodes = chebyshev.chebpts2(DEGREE + 1)
    half = (RIGHT - LEFT) / 2
    s = LEFT + half * (nodes + 1)
    value, slope, curvature = (
        chebyshev.chebval(nodes, chebyshev.chebder(np.eye(DEGREE + 1), order, 1 / half)).T
        for order in range(3)
    )
    # The error of the asymptotic value at LEFT dies out long before F_GUE matters.
    guess = np.log(airy(np.maximum(s, 0))[0] ** 2 + np.maximum(-s / 2, 0)) / 2
    ends = [0, -1]
    coefficients = np.linalg.solve(value, guess)
    for _ in range(50):
        u, du = value @ coefficients, slope @ coefficients
        residual = curvature @ coefficients + du**2 - 2 * np.exp(2 * u) - s
        jacobian = curvature + 2 * du[:, None] * slope - 4 * np.exp(2 * u)[:, None] * value
        residual[ends], jacobian[ends] = (u - guess)[ends], value[ends]
        step = np.linalg.solve(jacobian, residual)
        coefficients -= step
        if abs(step).max() < 1e-12:
            return Chebyshev(coefficients, domain=[LEFT, RIGHT])
    raise RuntimeError("Newton's method did not converge on the Hastings-McLeod solution")


@cache
def painleve_series() -> Array:
    """Chebyshev coefficients of ln q and ln F_GUE on [LEFT, RIGHT], indexed [function, order]."""
    log_q = log_hastings_mcleod()
    squared = Chebyshev.interpolate(lambda s: np.exp(2 * log_q(s)), DEGREE - 2, log_q.domain)
    return np.array([log_q.coef, -squared.integ(lbnd=RIGHT).integ(lbnd=RIGHT).coef])


def painleve(s: float) -> tuple[float, float]:
    """q(s) and F_GUE(s), for s >= LEFT."""
    if s >= RIGHT:
        return airy(s)[0], 1.0
    angle = np.arccos((2 * s - LEFT - RIGHT) / (RIGHT - LEFT))
    q, tracy_widom = np.exp(painleve_series() @ np.cos(angle * np.arange(DEGREE + 1)))
    return q, tracy_widom


def second_moment(y: ComplexArray) -> ComplexArray:
    """g(y) = 2 int_{-inf}^S w F_GUE ds - w(S)^2 as S -> inf, for a vector of complex y."""
    n = len(y)
    both = np.concatenate([y, -y])

    def derivative(s: float, state: ComplexArray) -> ComplexArray:
        q, tracy_widom = painleve(s)
        a, c, w = state[: 2 * n], state[2 * n : 4 * n], state[4 * n : 5 * n]
        return np.concatenate([q * c, q * a - both * c, a[:n] * a[n:], w * tracy_widom])

    # The wanted solution outgrows the other towards the right, so the start is soon forgotten.
    start = np.concatenate([np.ones(4 * n, complex), np.zeros(2 * n)])
    # The distribution sits at s = y^2; its tail exp(s y - y^3/3 - 2/3 s^1.5) is gone by here.
    end = (abs(y).max() + 2) ** 2 + 12
    solution = solve_ivp(derivative, (LEFT, end), start, "DOP853", rtol=3e-14, atol=1e-14)
    if not solution.success:
        raise RuntimeError(solution.message)
    a_plus, a_minus, _, _, w, integral = solution.y[:, -1].reshape(6, n)
    norm = a_plus * a_minus
    return 2 * integral / norm - (w / norm) ** 2


def scaling_function(x: float, radius: float = 0.5, points: int = 32) -> float:
    """f(x) = g''(x)/4 by Cauchy's formula on a circle, which loses no digits to differencing."""
    circle = np.asarray(radius * np.exp(2j * np.pi * np.arange(points) / points), np.complex128)
    return float(np.mean(second_moment(x + circle) / circle**2).real / 2)


def painleve_terms(s: Array) -> tuple[Array, ...]:
    """q, q', int_s^inf q, F_GUE and (ln F_GUE)' = int_s^inf q^2, for LEFT < s <= RIGHT."""
    log_q = log_hastings_mcleod()
    log_tracy_widom = Chebyshev(painleve_series()[1], log_q.domain)
    inside = Chebyshev.interpolate(lambda r: np.exp(log_q(r)), DEGREE, log_q.domain)
    beyond = quad(lambda r: airy(r)[0], RIGHT, 3 * RIGHT, epsabs=0)[0]
    q = np.exp(log_q(s))
    slope = q * log_q.deriv()(s)
    integral = beyond - inside.integ(lbnd=RIGHT)(s)
    return q, slope, integral, np.exp(log_tracy_widom(s)), slope**2 - s * q**2 - q**4


def baik_rains_density(s: Array) -> Array:
    """F_0'(s) = (w F_GUE)''.

    At y = 0, a = exp(-int_s^inf q), and w = (s - 2 q' + 2 q^2) a^2 has the derivative a^2.
    """
    q, slope, integral, tracy_widom, growth = painleve_terms(s)
    a_squared = np.exp(-2 * integral)
    w = (s - 2 * slope + 2 * q**2) * a_squared
    return tracy_widom * (2 * a_squared * (q + growth) + w * (growth**2 - q**2))


def tracy_widom_densities(s: Array) -> tuple[Array, Array]:
    """F_GUE' and F_GOE'."""
    q, _, integral, gue, growth = painleve_terms(s)
    return gue * growth, np.sqrt(gue * np.exp(-integral)) * (growth + q) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--baik-rains", action="store_true", help="its density, in a second")
    kind.add_argument("--tracy-widom", action="store_true", help="those of GUE and GOE, likewise")
    parser.add_argument("-o", "--output", type=Path, help="default: the package's table")
    arguments = parser.parse_args()
    if arguments.baik_rains:
        table = np.column_stack([DENSITY_GRID, np.log(baik_rains_density(DENSITY_GRID))])
        output = arguments.output or DATA / "baik_rains.txt"
        np.savetxt(output, table, fmt="%.15f", header=BAIK_RAINS_HEADER)
    elif arguments.tracy_widom:
        table = np.column_stack([DENSITY_GRID, *np.log(tracy_widom_densities(DENSITY_GRID))])
        output = arguments.output or DATA / "tracy_widom.txt"
        np.savetxt(output, table, fmt="%.15f", header=TRACY_WIDOM_HEADER)
    else:
        table = np.column_stack([GRID, [max(scaling_function(x), 0.0) for x in GRID]])
        output = arguments.output or DATA / "prahofer_spohn.txt"
        np.savetxt(output, table, fmt=["%.3f", "%.14f"], header=HEADER)


if __name__ == "__main__":
    main()
