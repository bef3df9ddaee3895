"""The N-lane exclusion process: its parameters, and the rules that they must keep."""

import contextlib
import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmpi import display, toml_writer
from tlmpi.arrays import number_array
from tlmpi.errors import TlmpiError, require_number, require_sites, wrong_type
from tlmpi.key_names import RATE_FIELDS
from tlmpi.limits import MOST_LANES
from tlmpi.physics.starts import nearest_numbers

if TYPE_CHECKING:
    from tlmpi.physics.rules.model import Rules

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

# Rounding may leave a rate that is meant to be 0, or a symmetry, off by this share of the rates.
ROUNDING = 1e-12

ARRAY_FIELDS = ("densities", *RATE_FIELDS)  # all of a model's fields but m


@dataclass(frozen=True, init=False)
class Model:
    """N lanes on a ring, with up to m particles a site.

    A particle on lane i hops from site k to k+1 at rate

        {right[i] + 1/2 sum_{j != i} C[i][j] (n^j_k + n^j_{k+1})
                  + 1/2 C[i][i] (n^i_{k-1} + n^i_{k+2})} n^i_k (1 - n^i_{k+1} / m)

    with C = right_coupling. Left hops are the mirror image. Rates left out are zero.
    """

    densities: Vector
    right: Vector
    left: Vector
    right_coupling: Matrix
    left_coupling: Matrix
    m: int

    def __init__(
        self,
        densities: Sequence[float] | np.ndarray,
        right: Sequence[float] | np.ndarray | None = None,
        left: Sequence[float] | np.ndarray | None = None,
        right_coupling: Sequence[Sequence[float]] | np.ndarray | None = None,
        left_coupling: Sequence[Sequence[float]] | np.ndarray | None = None,
        m: int = 1,
    ) -> None:
        lanes = _count_lanes(densities)
        require_few_lanes(lanes)
        if lanes == 0:
            raise TlmpiError("densities is empty; give one density for each lane")
        fields = {
            "densities": _numbers("densities", densities, (lanes,)),
            "right": _numbers("right", right, (lanes,)),
            "left": _numbers("left", left, (lanes,)),
            "right_coupling": _numbers("right_coupling", right_coupling, (lanes, lanes)),
            "left_coupling": _numbers("left_coupling", left_coupling, (lanes, lanes)),
            "m": _capacity(m),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        self._check_densities()
        self._check_rates()
        self._check_stationary()

    @property
    def lanes(self) -> int:
        """N, the number of lanes."""
        return len(self.densities)

    @property
    def species(self) -> tuple[tuple[int, str], ...]:
        """(lane, "1") for each lane, as `Rules` lists them."""
        return tuple((lane, "1") for lane in range(self.lanes))

    @property
    def words(self) -> str:
        return f"{self.lanes} lane(s), m = {self.m}"

    def to_rules(self) -> "Rules":
        """The same process as rules. It needs m = 1."""
        from tlmpi.physics.rules.from_lanes import hop_rules  # which needs this module

        return hop_rules(self)

    def particles(self, L: int) -> tuple[int, ...]:
        """Each lane's particle number on a ring of L sites: density * L, rounded."""
        numbers = nearest_numbers(self.densities, require_sites(L))
        for lane, number in enumerate(numbers):
            if not 0 < number < self.m * L:
                raise TlmpiError(
                    f"density {self.densities[lane]:g} leaves lane {lane} "
                    f"{'full' if number else 'empty'} on a ring of L = {L}, and a lane needs a "
                    "particle and a hole; raise L or change the density"
                )
        return numbers

    def densities_in(self, piece: Any) -> list[float]:
        """Of each species, in a piece of a start: a number for each lane, or {"1": that}."""
        entries = piece if isinstance(piece, list) else [piece]
        values = [x["1"] if isinstance(x, dict) and set(x) == {"1"} else x for x in entries]
        fitting = [x for x in values if isinstance(x, int | float) and 0 <= x <= self.m]
        if not len(fitting) == len(values) == self.lanes:
            raise TlmpiError(
                f"{reprlib.repr(piece)} is not {self.lanes} density(ies) from 0 to m = {self.m}; "
                "give one for each lane, or a pattern in quotes"
            )
        return list(map(float, values))

    def on_ring(self, L: int) -> "Model":
        """This model at the densities that L sites can hold exactly."""
        return replace(self, densities=tuple(number / L for number in self.particles(L)))

    def rounding_notes(self, L: int) -> list[str]:
        """A sentence for each density that a ring of L sites cannot hold exactly."""
        pairs = enumerate(zip(self.densities, self.particles(L), strict=True))
        return [
            f"lane {lane}'s density {asked:.12g} is no multiple of 1/L, and is rounded to "
            f"{number / L:.12g} = {number}/{L}"
            for lane, (asked, number) in pairs
            if abs(number - asked * L) > 1e-12 * number
        ]

    def table(self) -> dict[str, Any]:
        """The keys of [model] in the spelling for N lanes, without those at their default."""
        keys = {key: getattr(self, key) for key in ARRAY_FIELDS if np.any(getattr(self, key))}
        return keys if self.m == 1 else keys | {"m": self.m}

    def to_toml(self) -> str:
        """The text of a config file that loads to exactly this model."""
        return toml_writer.document({"model": self.table()})

    def __str__(self) -> str:
        return "\n".join([self._title(), *display.text_table(self._rows())])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return display.html_table(self._title(), self._rows())

    def _title(self) -> str:
        return f"Model of {self.lanes} lane{'s' * (self.lanes > 1)}, m = {self.m}"

    def _rows(self) -> display.Rows:
        def cell(entry: float | Vector) -> str:
            return ", ".join(f"{value:.7g}" for value in np.atleast_1d(entry))

        columns = {key: values for key, values in self.table().items() if key != "m"}
        lanes = enumerate(zip(*columns.values(), strict=True))
        return [("lane", *columns), *((str(lane), *map(cell, row)) for lane, row in lanes)]

    def _check_densities(self) -> None:
        for lane, density in enumerate(self.densities):
            if not 0 < density < self.m:
                raise TlmpiError(
                    f"lane {lane} has density {density:g}, but a lane may be neither empty nor "
                    f"full; choose a density above 0 and below m = {self.m}"
                )

    def _check_rates(self) -> None:
        for direction in ("right", "left"):
            couplings = getattr(self, f"{direction}_coupling")
            for lane, base in enumerate(getattr(self, direction)):
                _check_rate(lane, direction, f"{direction}[{lane}]", base, couplings[lane], self.m)
        if not any(np.any(rates) for rates in self._rates()):
            raise TlmpiError("every rate is 0, so nothing would move; set at least one rate")

    def _check_stationary(self) -> None:
        g = np.subtract(self.right_coupling, self.left_coupling)
        mismatch = abs(g - g.T)
        if mismatch.max() > ROUNDING * max(np.max(np.abs(rates)) for rates in self._rates()):
            i, j = np.unravel_index(mismatch.argmax(), g.shape)
            raise TlmpiError(
                f"g = right_coupling - left_coupling has g[{i}][{j}] = {g[i, j]:.12g} but "
                f"g[{j}][{i}] = {g[j, i]:.12g}, and the product measure is stationary only if g "
                f"is symmetric; for instance set right_coupling[{j}][{i}] to "
                f"{g[i, j] + self.left_coupling[j][i]:.12g}"
            )

    def _rates(self) -> tuple[Vector | Matrix, ...]:
        return tuple(getattr(self, name) for name in RATE_FIELDS)


def three_lane_model(
    densities: Sequence[float],
    *,
    a0: float = 0.0,
    a1: float = 0.0,
    a2: float = 0.0,
    b1: float = 0.0,
    b2: float = 0.0,
    d1: float = 0.0,
    d2: float = 0.0,
    m: int = 1,
) -> Model:
    """The model of Schmidt, Schütz and van Beijeren in all its rates; lanes in order (-, 0, +)."""
    rates = {"a0": a0, "a1": a1, "a2": a2, "b1": b1, "b2": b2, "d1": d1, "d2": d2}
    a0, a1, a2, b1, b2, d1, d2 = (_finite(*pair) for pair in rates.items())
    if _count_lanes(densities) != 3:
        raise TlmpiError(
            f"densities = {list(densities)} has {len(densities)} entries, but the rates a0 to d2 "
            "describe three lanes; give three densities, in the order (-, 0, +)"
        )
    m = _capacity(m)
    _check_rate(0, "right", "a1", a1, (b1, d1), m)
    _check_rate(0, "left", "a2", a2, (b2, d2), m)
    _check_rate(1, "either way", "a0", a0, (b1, b2), m)
    return Model(
        densities,
        right=(a1, a0, a2),
        left=(a2, a0, a1),
        right_coupling=((d1, b1, 0), (b1, 0, b2), (0, b2, d2)),
        left_coupling=((d2, b2, 0), (b2, 0, b1), (0, b1, d1)),
        m=m,
    )


def paper_model(
    *, a: float, b: float, rho: float, rho0: float, d: float = 0.0, m: int = 1
) -> Model:
    """The three-lane model with the paper's choice of rates, carried over to any m.

    a0 = -m min(0, b), a1 = a0 - m min(0, d), a2 = a + a1, b1 = d1 = 0, b2 = b, d2 = d.
    """
    given = {"a": a, "b": b, "d": d, "rho": rho, "rho0": rho0}
    a, b, d, rho, rho0 = (_finite(*pair) for pair in given.items())
    m = _capacity(m)
    if a < 0:
        raise TlmpiError(
            f"a = {a:g} gives a negative hop rate, since the paper's choice of rates needs "
            "a >= 0; raise a, or give the rates a0, a1, a2, b1, b2, d1, d2 with a2 - a1 = a"
        )
    a0 = m * max(0.0, -b)
    a1 = a0 + m * max(0.0, -d)
    return three_lane_model((rho, rho0, rho), a0=a0, a1=a1, a2=a + a1, b2=b, d2=d, m=m)


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise wrong_type(
            "model", model, "a Model or Rules, such as tlmpi.load_config('demo').model"
        )
    return model


def require_few_lanes(lanes: int) -> None:
    if lanes > MOST_LANES:
        raise TlmpiError(
            f"densities gives {lanes} lanes, and the limit is {MOST_LANES}; give fewer"
        )


def slowest_rate(base: float, couplings: Sequence[float], m: int) -> float:
    """The braces of the hop rate at their smallest: base + m * (sum of the negative couplings)."""
    return base + m * sum(min(0.0, coupling) for coupling in couplings)


def _check_rate(
    lane: int, direction: str, name: str, base: float, couplings: Sequence[float], m: int
) -> None:
    slowest = slowest_rate(base, couplings, m)
    if slowest < -ROUNDING * abs(base):
        raise TlmpiError(
            f"lane {lane} would hop {direction} at rate {slowest:.6g} with {name} = {base:g}, but "
            "no rate may be negative (base rate + m * negative couplings >= 0); "
            f"raise {name} to {base - slowest:.12g} or more"
        )


def _count_lanes(densities: Any) -> int:
    if not isinstance(densities, str | Mapping):
        with contextlib.suppress(TypeError):
            return len(densities)
    raise wrong_type("densities", densities, "a list with one density for each lane, as in [0.5]")


def _finite(name: str, value: Any) -> float:
    number: float = require_number(name, value)
    if not math.isfinite(number):
        raise TlmpiError(f"{name} = {value} is not finite; give an ordinary number")
    return number


def _capacity(m: int) -> int:
    if not (require_number("m", m, "a whole number from 1 up") >= 1 and float(m).is_integer()):
        raise TlmpiError(f"m = {m} is the most particles on a site; give a whole number from 1 up")
    return int(m)


def _numbers(name: str, values: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    try:
        array = np.zeros(shape) if values is None else number_array(name, values, "biufU")
        array = array.astype(float)
    except ValueError:
        array = np.zeros(0)
    if array.shape != shape:
        wanted = " rows of ".join(str(size) for size in shape)
        raise TlmpiError(
            f"{name} = {reprlib.repr(values)} does not fit the {shape[0]} lane(s) that densities "
            f"gives; write {wanted} real number(s)"
        )
    if not np.isfinite(array).all():
        raise TlmpiError(f"{name} = {values} is not finite; give ordinary numbers")
    return tuple(tuple(row) if array.ndim == 2 else row for row in array.tolist())
