"""An observable, tried on a tiny batch before the run, and held to what it gave there."""

import copy
import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlmpi.arrays import has_masked_entries
from tlmpi.batch import Batch, stream_key
from tlmpi.errors import TlmpiError
from tlmpi.observables.base import Observable
from tlmpi.observables.blame import blaming
from tlmpi.observables.fingerprint import COMMON_LAG, Answers, answers_of, fingerprint_of
from tlmpi.observables.loading import BUILT_IN
from tlmpi.observables.neighbours import neighbours_of
from tlmpi.observables.tally import LARGEST_SUM
from tlmpi.plan import witnesses
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import S, Shape
from tlmpi.team import Team

TRIED = 3  # configurations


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
        self.shapes: dict[float, Shape] = {}
        self.kept: dict[float | None, tuple[Shape, np.dtype]] = {}
        self._dtype = observable.dtype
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
            self._try(lag, sample[0], sample[1], samples)

    @property
    def for_each_lag(self) -> bool:
        """Whether each lag remembers something of its own."""
        return None not in self.kept

    def remember(self, lag: float | None, n: np.ndarray) -> np.ndarray:
        with blaming(f"in remember of {self.title}"), neighbours_of(self._copies[lag]):
            answer = self._copies[lag].remember(n.astype(self._dtype))
        kept = self._integers("remember", answer, len(n))
        shape, dtype = self.kept.setdefault(lag, (kept.shape[1:], kept.dtype))
        self._require_shape("remember", kept, shape)
        if kept.dtype != dtype:
            raise TlmpiError(
                f"{self.title}: remember returned {dtype} before and {kept.dtype} now; "
                "always return the same type"
            )
        return kept

    def measure(self, lag: float, n: np.ndarray, origin: np.ndarray, samples: int) -> np.ndarray:
        """`samples` is how many the whole run will add up."""
        observable = self._copies[lag]
        with blaming(f"in measure of {self.title}, at lag {lag:g}"), neighbours_of(observable):
            answer = observable.measure(n.astype(self._dtype), origin.copy())
        values = self._integers("measure", answer, len(n))
        self._require_shape("measure", values, self.shapes.setdefault(lag, values.shape[1:]))
        if not values.size:
            raise TlmpiError(f"{self.title}: measure returned an empty array; return some number")
        largest = max(int(values.max()), -int(values.min()))
        if largest * samples >= LARGEST_SUM:
            raise TlmpiError(
                f"{self.title}: measure returned a number of size {largest:.3g} at lag {lag:g}, "
                f"and the sum of {samples} such samples would overflow 64 bits; keep them below "
                f"{LARGEST_SUM / samples:.3g}, by taking away their mean, say, or lower P or M"
            )
        return values.astype(np.int64, copy=False)

    def _try(self, lag: float, earlier: np.ndarray, later: np.ndarray, samples: int) -> None:
        """Chunks differ in size between runs, so no sample may depend on its chunk."""
        own = lag if self.for_each_lag else None
        together, *alone = (
            self.measure(lag, later[chunk], self.remember(own, earlier[chunk]), samples)
            for chunk in (slice(None), slice(1), slice(1, None))
        )
        if not np.array_equal(together, np.concatenate(alone)):
            raise TlmpiError(
                f"{self.title} gave other samples for the same configurations when they came in "
                "smaller chunks; treat each configuration (the first axis) by itself, and use no "
                "random numbers or counters"
            )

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

    def _integers(self, method: str, answer: Any, configurations: int) -> np.ndarray:
        if has_masked_entries(answer):
            raise TlmpiError(f"{self.title}: {method} returned masked entries; fill them in")
        try:
            array = np.asarray(answer)
        except ValueError:  # rows of unequal length
            array = np.asarray(None)
        if array.dtype.kind not in "biu":
            given = array.dtype if array.dtype != object else type(answer).__name__
            raise TlmpiError(
                f"{self.title}: {method} returned {given}, but only an array of integers adds up "
                "to the same bits on any number of ranks; return counts and divide afterwards, or "
                "scale and round with np.rint(...).astype(int)"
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
    experiment = plan.experiment
    system, stage = experiment.system, plan.stages[0]
    key = stream_key(stage.seed)
    batch = Batch(system.dynamics, system.L, key, stage.tile, TRIED, "portable", Team())
    system.start.fill(batch)
    earlier = batch.occupations()
    batch.advance(0, 1, 1 / batch.rate, 0)
    probes = [Probe(one, plan, (earlier, batch.occupations())) for one in observables]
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
