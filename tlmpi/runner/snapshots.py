"""Occupation numbers at chosen times, for pictures and for starts that are not stationary."""

import contextlib
import math
import os
import reprlib
import secrets
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, NDArray

from tlmpi.arrays import number_array
from tlmpi.batch import Batch, buffer_words, kernel_path
from tlmpi.config.schema import Config, load_config
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_CELLS, MOST_SITES, MOST_THREADS
from tlmpi.physics.ensembles import CANONICAL, read_ensemble, realised
from tlmpi.physics.model import Model
from tlmpi.plan.kernel_sizes import kernel_sizes
from tlmpi.plan.source import Source
from tlmpi.team import Team

EPOCH_BITS = 36  # batch b takes its epoch numbers from b * 2^36 on, so that no two share any
EVENTS_IN_A_STEP = 1e7  # between steps, Python can notice an interrupt
FIRST_SHIFTS = 16  # they leave one in 2^16 pairs of a batch at the same place


def snapshots(
    model: Model | Config | str | os.PathLike[str],
    L: int,
    times: ArrayLike,
    P: int | None = None,
    seed: int | None = None,
    initial: ArrayLike | None = None,
    *,
    batch: int = 1,
    threads: int = 1,
    ensemble: str | None = None,
) -> Iterator[NDArray[np.int32]]:
    """Yield n[configuration, lane, site] at each of `times`, for P configurations on L sites.

    Each follows the exact process from time 0. It starts from its own draw of the stationary
    measure, or from `initial`, which is [lane, site] or [configuration, lane, site]; the model's
    densities are then not used. P is 1 unless `initial` says otherwise. `model` may also be a
    config or a preset's name. `ensemble` is "canonical" or "grand"; by default it is the config's,
    or else "canonical". Every array is new, and yours to keep or change. The same arguments and
    seed give the same arrays, on any number of `threads`.

    Configurations are independent, so the error of their mean is std / sqrt(P). With `batch`
    above 1, up to 512, that many in a row **share their clocks** and cost little more than one.
    Each is still exact, but they are correlated: take errors from the means of whole batches.
    """
    model, ensemble = _system(model, ensemble)
    L, batch = _whole("L", L, 4, MOST_SITES), _whole("batch", batch, 1, FULL_BATCH)
    start = None if initial is None else _start(initial, model, L)
    P = _whole("P", (1 if start is None else len(start)) if P is None else P, 1, 2**26)
    if start is None:
        realised(model, L, ensemble)
    elif len(start) not in (1, P):
        raise TlmpiError(
            f"initial holds {len(start)} configurations, but P = {P}; leave P out, or give one "
            "[lane, site] array for all"
        )
    seed = secrets.randbits(48) if seed is None else _whole("seed", seed, 0, 2**63 - 1)
    sizes, batch = kernel_sizes(model, L), min(batch, P)
    checked_times = _times(times, sizes.epoch * 2 ** (EPOCH_BITS - 1))
    _check_memory(model, L, P)
    source = Source(seed, P, batch, parts=1, tile=sizes.tile, epoch=sizes.epoch, shifts=())
    team = Team(_whole("threads", threads, 1, MOST_THREADS))
    mover = Batch(model, L, source, 0, batch, kernel_path(), team)
    return _evolve(mover, source, start, ensemble, checked_times)


def _evolve(
    batch: Batch, source: Source, start: np.ndarray | None, ensemble: str, times: list[float]
) -> Iterator[NDArray[np.int32]]:
    """The process has no memory, so one Batch can serve all configurations in turn."""
    model, shared = batch.model, batch.size > 1
    n = np.empty((source.P, model.lanes, batch.L), np.min_scalar_type(model.m))
    if start is None:
        _draw(n, batch, source, ensemble)
    else:
        n[:] = start
    tick, now, used = model.lanes * model.m / batch.rate, 0.0, 0
    for time in times:
        if time > now:
            longest = min(source.epoch, max((time - now) / 16, 2 * tick) if shared else math.inf)
            epochs = math.ceil((time - now) / longest)
            for index, low in enumerate(range(0, source.P, batch.size)):
                part = n[low : low + batch.size]
                batch.place(part)
                _run(batch, (index << EPOCH_BITS) + used, epochs, (time - now) / epochs)
                part[:] = batch.occupations()[: len(part)]
            now, used = time, used + FIRST_SHIFTS + epochs
        yield n.astype(np.int32)


def _draw(n: np.ndarray, like: Batch, source: Source, ensemble: str) -> None:
    for index, low in enumerate(range(0, len(n), FULL_BATCH)):
        part = n[low : low + FULL_BATCH]
        batch = Batch(like.model, like.L, source, index, len(part), like.instruction_set, like.team)
        batch.draw(ensemble)
        part[:] = batch.occupations()


def _run(batch: Batch, first_epoch: int, epochs: int, duration: float) -> None:
    shift_every = int(batch.size > 1)
    if shift_every:  # equal configurations at the same place would stay equal
        batch.advance(first_epoch, FIRST_SHIFTS, 0.0, 1)
    at_once = max(1, int(EVENTS_IN_A_STEP / (batch.L * (batch.rate * duration + 1) + 100)))
    for done in range(0, epochs, at_once):
        count = min(at_once, epochs - done)
        batch.advance(first_epoch + FIRST_SHIFTS + done, count, duration, shift_every)


def _system(given: Any, ensemble: Any) -> tuple[Model, str]:
    if isinstance(given, str | os.PathLike):
        given = load_config(given)
    model = given.model if isinstance(given, Config) else given
    if not isinstance(model, Model):
        raise TlmpiError(
            f"model = {given!r:.80} is not a model; give a Model, a config or a preset's name"
        )
    if model.lanes * model.m > MOST_CELLS:
        raise TlmpiError(
            f"lanes * m = {model.lanes * model.m}, and the kernel handles {MOST_CELLS}; lower m"
        )
    if ensemble is None:
        ensemble = given.run.ensemble if isinstance(given, Config) and given.run else CANONICAL
    return model, read_ensemble(ensemble)


def _whole(name: str, value: Any, least: int, most: int) -> int:
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not least <= number <= most or number != int(number):
        raise TlmpiError(
            f"{name} = {value!r:.80} is not allowed; give a whole number from {least} to {most}"
        )
    return int(number)


def _numbers(name: str, values: Any) -> np.ndarray:
    with contextlib.suppress(TlmpiError):
        if (array := number_array(name, values)).size:
            return array
    raise TlmpiError(
        f"{name} = {reprlib.repr(values)} is no array of numbers; give a list or an array of real "
        "ones, with no mask"
    )


def _times(given: Any, latest: float) -> list[float]:
    times = np.atleast_1d(_numbers("times", given)).astype(float)
    if times.ndim > 1 or not ((times >= 0) & (times < latest)).all():
        raise TlmpiError(
            f"times = {given!r:.80} is not allowed; give a flat list of times from 0 up, and "
            f"below {latest:.3g}"
        )
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise TlmpiError(
            f"times has {times[back[0] + 1]:g} after {times[back[0]]:g}, but a configuration "
            "cannot go back in time; sort them"
        )
    return times.tolist()


def _start(initial: Any, model: Model, L: int) -> np.ndarray:
    """A copy, as [configuration, lane, site]. A model of one lane also takes [site]."""
    given = _numbers("initial", initial)
    n = given.reshape((1,) * (3 - given.ndim) + given.shape)
    if n.shape[1:] != (model.lanes, L):
        raise TlmpiError(
            f"initial has the shape {given.shape}; give [lane, site] = ({model.lanes}, {L}), or "
            f"[configuration, lane, site] = (P, {model.lanes}, {L})"
        )
    if len(wrong := n[~((n >= 0) & (n <= model.m) & (n == np.round(n)))]):
        raise TlmpiError(
            f"initial holds {wrong[0]}, but a site has a whole number of particles from 0 to "
            f"m = {model.m}; for a density profile, draw them: rng.binomial(m, density / m)"
        )
    return n.astype(np.min_scalar_type(model.m))


def _check_memory(model: Model, L: int, P: int) -> None:
    needed = 6 * P * model.lanes * L + 16 * buffer_words(model, L, min(P, FULL_BATCH))
    if needed > (memory := psutil.virtual_memory().total):
        raise TlmpiError(
            f"snapshots of P = {P} and L = {L} need {needed / 1e9:.3g} GB, and this machine has "
            f"{memory / 1e9:.3g} GB; lower P or L, or measure in a run with a tlmpi.Observable"
        )
