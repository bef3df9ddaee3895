"""Open chains: the time to a given error, against the best scalar loops that we could write.

One full batch runs on, and is cut into windows of a relaxation time or more. The variance of one
configuration's mean in a window, over that of the batch's, is what the batch is worth. A scalar
loop needs that many times the window, and is charged nothing for measuring.
"""

import ctypes
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from one_core import compiled
from timing import timed
from tlmpi import load_config
from tlmpi.batch import choose_instruction_set
from tlmpi.plan import make_plan, witnesses
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import FLOW_POWERS, PROFILE
from tlmpi.runner.recording import Recording
from tlmpi.team import Team
from tlmpi_analysis.flow import totals_of

# Made up, with the spread of a yeast gene's: 26 values from 1 to 15 a second.
GENE = np.random.default_rng(1).choice(np.linspace(1, 15, 26), 198)
GAPS = 1.0, 2.0, 8.0, 16.0  # between shifts, beside the automatic one

Scalar = Callable[[float], int]  # runs for that time, and returns the particles that came in


class Case(NamedTuple):
    name: str
    plan: Plan
    origins: int  # in a window
    scalar: Scalar


def case(
    name: str, preset: str, scalar: Scalar, windows: int, origins: int, keys: dict[str, Any]
) -> Case:
    sizes = {"P": 512, "batch": 512, "M": windows * origins, "lags": [keys["tau"]]}
    sizes["warm_up"] = 2 * origins * keys["tau"]
    return Case(name, make_plan(load_config(preset, sizes | keys)), origins, scalar)


def cases() -> Iterator[Case]:
    library, whole = compiled("scalar_chain"), ctypes.c_int64
    library.tasep.restype = library.ribosomes.restype = whole

    def tasep(L: int, duration: float) -> int:
        return int(library.tasep(whole(L), whole(round(duration))))

    def ribosomes(alpha: float, duration: float) -> int:
        *rates, entry = (np.append(GENE, alpha) / GENE.max() * (2**32 - 1)).astype(int).tolist()
        table, ticks = (
            (ctypes.c_uint32 * len(rates))(*rates),
            ctypes.c_double(duration * GENE.max()),
        )
        return int(library.ribosomes(whole(len(rates)), table, ctypes.c_uint32(entry), ticks))

    for L, tau, windows, origins in ((50, 50, 1000, 16), (500, 500, 400, 16), (5000, 10**4, 32, 8)):
        # By symmetry, the mean density of a half-filled start never drifts.
        keys: dict[str, Any] = {"L": L, "tau": tau, "start": [0.5]}
        yield case(f"open TASEP, L = {L}", "open-tasep", partial(tasep, L), windows, origins, keys)
    for alpha in (0.15, 5.0):
        keys = {"L": len(GENE), "tau": 20, "k": GENE, "alpha": alpha}
        yield case(
            f"a gene, entry rate {alpha:g}", "ribosomes", partial(ribosomes, alpha), 400, 16, keys
        )


def windows_of(plan: Plan, origins: int) -> Iterator[tuple[float, np.ndarray]]:
    """Each one's seconds, and its sums [density or flow, the batch and then each witness]."""
    recording = Recording(plan, plan.spans[0], choose_instruction_set(), Team())
    ((lag, sums),), samples = recording.tally.sums.items(), recording.tally.samples
    before, done, started = np.zeros(1), 0, time.perf_counter()
    for _ in recording.steps():
        if samples[lag][0] == 512 * origins * (done + 1):
            seconds = time.perf_counter() - started
            batch = sums[PROFILE].sum() / 512, totals_of(sums[FLOW_POWERS][0, 0, :1])[0] / 512
            alone = [sums[witnesses.name_of(name)][0, :, 1] for name in (PROFILE, FLOW_POWERS)]
            now = np.column_stack([batch, alone])
            yield seconds, now - before
            before, done, started = now, done + 1, time.perf_counter()


def race(name: str, plan: Plan, origins: int, scalar: Scalar) -> None:
    """The scalar loop runs between the windows, for about a tenth of their time."""
    stage, ours, theirs, entered, rows = plan.stages[0], [], [], list[int](), []
    window = origins * stage.tau
    stint = max(window, 2e6 / plan.experiment.L)
    scalar(4 * stint)
    for seconds, sums in windows_of(plan, origins):
        ours.append(seconds)
        rows.append(sums)
        theirs.append(timed(lambda: entered.append(scalar(stint))) * window / stint)
    found, speed = np.array(rows), sum(theirs[1:]) / sum(ours[1:])  # the first has the warm-up
    if abs(np.mean(entered) / stint / (found[:, 1, 0].mean() / window) - 1) > 0.01:
        raise RuntimeError(f"{name}: the scalar loop has another current")
    density, flow = found[..., 1:].var(axis=(0, 2)) / found[..., 0].var(axis=0, ddof=1)
    events = window * plan.experiment.L * plan.experiment.system.dynamics.single.rate
    print(
        f"{name:32}density {speed * density:5.1f} x scalar, current {speed * flow:4.1f} x, each +-"
        f"{(2 / len(rows)) ** 0.5:.0%}; a batch is worth {density:.0f} and {flow:.1f}, with shifts "
        f"{stage.timings[0].shift:g} apart; {1e9 * np.mean(ours[1:]) / events:.1f} ns an event, "
        f"and {1e9 * np.mean(theirs) / events:.2f} for the scalar loop",
        flush=True,
    )


def open_chains(_rounds: int) -> None:
    every = list(cases())
    for one in every:
        race(*one)
    _, plan, origins, scalar = every[1]
    for gap in GAPS:
        (stage,) = plan.stages
        stage = replace(stage, timings=tuple(one._replace(shift=gap) for one in stage.timings))
        race("  L = 500, other shifts", replace(plan, stages=(stage,)), origins, scalar)
