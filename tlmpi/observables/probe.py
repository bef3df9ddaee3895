"""An observable, tried on a tiny batch before the run, and held to what it gave there."""

import copy
import hashlib
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlmpi.arrays import has_masked_entries
from tlmpi.errors import TlmpiError
from tlmpi.observables.base import Observable
from tlmpi.observables.blame import blaming
from tlmpi.observables.fingerprint import COMMON_LAG, Answers, answers_of, fingerprint_of
from tlmpi.observables.loading import BUILT_IN
from tlmpi.observables.mode_basis import ModeBasis
from tlmpi.observables.neighbours import neighbours_of
from tlmpi.observables.rounding import Pair, exponents_of, trial_batch, usual_pairs
from tlmpi.observables.tally import LARGEST_SUM
from tlmpi.plan import witnesses
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import S, Shape

_SLACK = 1e-5  # of the largest real sample: by so much, its rounding may depend on the chunk


class Probe:
    """Calls an observable, and checks all that it returns. A lag of None stands for all."""

    def __init__(self, observable: Observable, plan: Plan, sample: Sequence[np.ndarray]) -> None:
        """`sample` is the occupations of a few configurations at two times."""
        experiment, kind = plan.experiment, type(observable)
        self.name = str(observable.name or kind.__name__)
        self.title = f"observable {self.name}" + f" ({kind.__name__})" * (
            self.name != kind.__name__
        )
        self._check_class(observable, experiment.system.dynamics.capacity)
        if observable._needs_modes and (reason := experiment.system.why_no_modes):
            raise TlmpiError(
                f"{self.title} needs the modes, and this run has none: {reason}; take it out of "
                "observables"
            )
        if observable._needs_modes and experiment.system.measurement:
            raise TlmpiError(
                f"{self.title} needs an exact theory, and this run's is measured; take it out of "
                "observables"
            )
        self.shapes: dict[float, Shape] = {}
        self.kept: dict[float | None, tuple[Shape, np.dtype]] = {}
        self.exponents: dict[float, np.ndarray] = {}  # of the steps, at lags with real samples
        self._dtype = observable.dtype
        self._usual: list[Pair] = []
        observable = copy.copy(observable)
        object.__setattr__(observable, "_tlmpi_modes", ModeBasis(experiment.system))
        context = {"model": experiment.system.realised, "L": experiment.L}
        self._copies = {
            lag: _with(observable, context | ({} if lag is None else {"lag": lag}))
            for lag in (None, *experiment.lags)
        }
        self._try_all(plan, sample)
        self.answers: dict[float, Answers] = {}
        if not observable.fingerprint:
            copies = {lag: self._copies[lag] for lag in experiment.lags}
            common = {COMMON_LAG: _with(observable, context | {"lag": COMMON_LAG})}
            with neighbours_of(observable):
                self.answers = answers_of(common | copies, experiment.system)
        self.fingerprint = str(observable.fingerprint or fingerprint_of(self.answers))

    def sums(self, lag: float, settles: bool) -> Iterator[tuple[str, Shape]]:
        """Their names and shapes. What a built-in observable's batches are worth is known."""
        yield self.name, self.shapes[lag]
        if self.name not in BUILT_IN:
            columns = len(witnesses.entries_of(math.prod(self.shapes[lag])))
            yield witnesses.name_of(self.name), witnesses.shape_of(columns)
            yield from [(witnesses.early_name_of(self.name), (columns,))] * settles

    def memory_mark(self, lags: Iterable[float]) -> str:
        """A hash of what it remembers for these lags. A fingerprint set by hand leaves it empty."""
        marks = "".join(self.answers[lag].remembered for lag in lags if self.answers)
        return marks and hashlib.sha256(marks.encode()).hexdigest()[:16]

    def _try_all(self, plan: Plan, sample: Sequence[np.ndarray]) -> None:
        experiment = plan.experiment
        try:
            shared = self.remember(None, sample[0])
        except AttributeError as error:
            if error.name != "lag":
                raise
        else:  # it may have read the lag with a default, or filled a cache that `measure` needs
            own = (self.remember(lag, sample[0]) for lag in experiment.lags)
            if not all(np.array_equal(shared, kept) for kept in own):
                del self.kept[None]
        for lag, samples in plan.samples().items():
            self._try(plan, lag, sample[0], sample[1], samples)
        self._usual = []

    @property
    def for_each_lag(self) -> bool:
        """Whether each lag remembers something of its own."""
        return None not in self.kept

    def remember(self, lag: float | None, n: np.ndarray) -> np.ndarray:
        with blaming(f"in remember of {self.title}"), neighbours_of(self._copies[lag]):
            answer = self._copies[lag].remember(n.astype(self._dtype))
        kept = self._numbers("remember", answer, len(n))
        shape, dtype = self.kept.setdefault(lag, (kept.shape[1:], kept.dtype))
        self._require_shape("remember", kept, shape)
        if kept.dtype != dtype:
            raise TlmpiError(
                f"{self.title}: remember returned {dtype} before and {kept.dtype} now; "
                "always return the same type"
            )
        return kept

    def measure(
        self, lag: float, n: np.ndarray, origin: np.ndarray, samples: int, exponents: Any = None
    ) -> np.ndarray:
        """In units of 2^exponents, if the run stores real numbers. It will add up `samples`."""
        return self._whole(lag, self._answer(lag, n, origin), samples, exponents)

    def _answer(self, lag: float, n: np.ndarray, origin: np.ndarray) -> np.ndarray:
        observable = self._copies[lag]
        with blaming(f"in measure of {self.title}, at lag {lag:g}"), neighbours_of(observable):
            answer = observable.measure(n.astype(self._dtype), origin.copy())
        values = self._numbers("measure", answer, len(n))
        self._require_shape("measure", values, self.shapes.setdefault(lag, values.shape[1:]))
        if not values.size:
            raise TlmpiError(f"{self.title}: measure returned an empty array; return some number")
        return values

    def _whole(self, lag: float, values: np.ndarray, samples: int, exponents: Any) -> np.ndarray:
        if exponents is not None:
            return self._rounded(lag, values.astype(float, copy=False), samples, exponents)
        if values.dtype.kind == "f":
            raise TlmpiError(
                f"{self.title}: measure returned {values.dtype} at lag {lag:g}, but integers when "
                "the run began, so there is no step to round to; always return the same type"
            )
        largest = max(int(values.max()), -int(values.min()))
        if largest * samples >= LARGEST_SUM:
            raise TlmpiError(
                f"{self.title}: measure returned a number of size {largest:.3g} at lag {lag:g}, "
                f"and the sum of {samples} such samples would overflow 64 bits; keep them below "
                f"{LARGEST_SUM / samples:.3g}, by taking away their mean, say, or lower P or M"
            )
        return values.astype(np.int64, copy=False)

    def _rounded(self, lag: float, values: np.ndarray, samples: int, exponents: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            steps = np.rint(np.ldexp(values, -exponents))
        if (carried := abs(steps) < LARGEST_SUM / samples).all():
            return steps.astype(np.int64)
        place = tuple(np.argwhere(~carried)[0].tolist())
        value, step = values[place], math.ldexp(1, int(exponents[place[1:]]))
        found = f"{self.title}: measure returned {value:.3g} at lag {lag:g}"
        found += f" in entry {list(place[1:])}" * (values.ndim > 1)
        if not math.isfinite(value):
            raise TlmpiError(
                f"{found}, which is not finite and has no mean; return an ordinary number for "
                "every configuration"
            )
        enough = abs(value) * samples / LARGEST_SUM * 2**8
        raise TlmpiError(
            f"{found}, which is too large for its step of {step:.3g}: the sum of {samples} such "
            f"samples would overflow 64 bits. Give the class rounding_step = {enough:.1g} or more, "
            "for a new run"
        )

    def _try(
        self, plan: Plan, lag: float, earlier: np.ndarray, later: np.ndarray, samples: int
    ) -> None:
        """Chunks differ in size between runs, so no sample may depend on its chunk."""
        own = lag if self.for_each_lag else None
        together, *alone = (
            self._answer(lag, later[chunk], self.remember(own, earlier[chunk]))
            for chunk in (slice(None), slice(1), slice(1, None))
        )
        if real := any(values.dtype.kind == "f" for values in (together, *alone)):
            self._choose_steps(plan, lag)
        whole, parts = (
            self._whole(lag, values, samples, self.exponents.get(lag))
            for values in (together, np.concatenate(alone))
        )
        if abs(whole - parts).max() > real * (1 + _SLACK * abs(whole).max()):
            raise TlmpiError(
                f"{self.title} gave other samples for the same configurations when they came in "
                "smaller chunks; treat each configuration (the first axis) by itself, and use no "
                "random numbers or counters"
            )

    def _choose_steps(self, plan: Plan, lag: float) -> None:
        observable = self._copies[lag]
        step = observable.rounding_step
        if step is not None and not (isinstance(step, numbers.Real) and 0 < float(step) < math.inf):
            raise TlmpiError(f"{self.title} has rounding_step = {step!r}; give a number above 0")
        self._usual = self._usual or usual_pairs(plan)
        with neighbours_of(observable):
            self.exponents[lag] = exponents_of(observable, self.shapes[lag], plan, self._usual)

    def _check_class(self, observable: Observable, m: int) -> None:
        if not re.fullmatch(r"\w[\w.=+-]*", self.name) or self.name == S:
            raise TlmpiError(
                f"{self.title}: that name is not allowed; set `name` to another, of letters, "
                "digits and _ . = + -"
            )
        places = [f"{kind.__module__}:{kind.__name__}" for kind in type(observable).__mro__]
        if self.name in BUILT_IN and BUILT_IN[self.name] not in places:
            raise TlmpiError(f"{self.title}: a built-in one has that name; set `name` to another")
        if not isinstance(observable.parts_are_independent, bool | np.bool_):
            raise TlmpiError(
                f"{self.title} has parts_are_independent = {observable.parts_are_independent!r}; "
                "give True or False"
            )
        if type(observable).measure is Observable.measure:
            raise TlmpiError(f"{self.title} has no method measure(self, n, origin); write one")
        if observable.dtype not in (int, np.int8, np.int16, np.int32, np.int64):
            raise TlmpiError(
                f"{self.title} has dtype = {observable.dtype!r}; give np.int8, 16, 32 or 64"
            )
        if m > np.iinfo(np.dtype(observable.dtype)).max:
            raise TlmpiError(
                f"{self.title} reads occupation numbers as {np.dtype(observable.dtype)}, and "
                f"m = {m} is too large for that; use a subclass of {places[0].replace(':', '.')} "
                "with dtype = np.int32"
            )

    def _numbers(self, method: str, answer: Any, configurations: int) -> np.ndarray:
        if has_masked_entries(answer):
            raise TlmpiError(f"{self.title}: {method} returned masked entries; fill them in")
        try:
            array = np.asarray(answer)
        except ValueError:  # rows of unequal length
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            given = array.dtype if array.dtype != object else type(answer).__name__
            parts = ", with np.stack([z.real, z.imag], axis=-1)" * (array.dtype.kind == "c")
            raise TlmpiError(
                f"{self.title}: {method} returned {given}; return an array of integers or of real "
                f"numbers{parts}"
            )
        if array.shape[:1] != (configurations,):
            raise TlmpiError(
                f"{self.title}: {method} returned shape {array.shape} for {configurations} "
                "configuration(s); keep the first axis, with one entry for each"
            )
        return array

    def _require_shape(self, method: str, array: np.ndarray, shape: Shape) -> None:
        if array.shape[1:] != shape:
            raise TlmpiError(
                f"{self.title}: {method} changed its shape for one configuration from {shape} to "
                f"{array.shape[1:]}; always return the same (np.bincount needs minlength for that)"
            )


def tried(observables: Sequence[Observable], plan: Plan) -> list[Probe]:
    """Each observable, once it has measured a tiny batch on the plan's ring at every lag."""
    if not observables:
        return []
    experiment, sample = plan.experiment, trial_batch(plan, plan.stages[0].seed)
    probes = [Probe(one, plan, sample) for one in observables]
    taken = [name for grid in experiment.grids[-1:] for name, _ in grid.shapes]
    for probe in probes:
        if probe.name in taken:
            raise TlmpiError(f"two observables are called {probe.name}; give one another `name`")
        taken.append(probe.name)
    return probes


def observing(plan: Plan, probes: Iterable[Probe]) -> Plan:
    """The plan, with room for these observables' sums."""
    probes, settles = sorted(probes, key=lambda probe: probe.name), plan.experiment.system.settles
    grids = tuple(
        replace(
            grid,
            shapes=(
                *grid.shapes,
                *(pair for one in probes for pair in one.sums(grid.lag, settles)),
            ),
            answers=tuple(
                (one.name, one.answers[grid.lag].measured) for one in probes if one.answers
            ),
            steps=tuple(
                (one.name, one.exponents[grid.lag].astype("<i2").tobytes())
                for one in probes
                if grid.lag in one.exponents
            ),
        )
        for grid in plan.experiment.grids
    )
    names = tuple((probe.name, probe.fingerprint) for probe in probes)
    return replace(plan, experiment=replace(plan.experiment, grids=grids, observables=names))


def _with(observable: Observable, attributes: dict[str, Any]) -> Observable:
    """A copy with these attributes, but for any that the class has a use of its own for."""
    other = copy.copy(observable)
    for name, value in attributes.items():
        if not hasattr(other, name):
            object.__setattr__(other, name, value)
    return other
