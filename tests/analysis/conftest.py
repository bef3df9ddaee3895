"""Results whose integer sums encode a known S plus noise, so that tests cover the whole path."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from helpers import plan_of, sums_of
from tlmpi.observables.tally import Result, Tally
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.mode_coupling import theory
from tlmpi.physics.model import Model, paper_model
from tlmpi.physics.universality import KPZ
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.grids import choose_grids
from tlmpi.plan.long_waves import EQUAL_TIME, NAME, kept
from tlmpi.plan.stage import Timing
from tlmpi.seams import system_of
from tlmpi.storage.hdf5 import write_result
from tlmpi_analysis import Run, levy_density, prahofer_spohn
from tlmpi_analysis.scaling.levy import levy_transform

MODELS = {
    "paper": paper_model(a=0.5031056, b=0.4968944, rho=0.25, rho0=0.3),
    "tasep": Model([0.5], right=[1]),
    "drifting": Model([0.2], right=[1]),
    "symmetric": Model([0.5], right=[1], left=[1]),
    "golden": Model([0.25, 0.2], right=[1, 0.625], right_coupling=[[0, 2.5], [2.5, 0]]),
    "equal velocities": Model([0.5, 0.5], right=[1, 1], left=[1, 1]),
    "modified KPZ": Model([0.5, 0.5], right=[1, 1], right_coupling=[[0, 1], [1, 0]]),
}
GROUPS, SAMPLES = 32, 10**6  # so many samples that rounding the sums adds no noise
_STAGE = plan_of().stages[0]


def _run(experiment, tally, seed, **description):
    timings = tuple(Timing(lag, 1, 1, 1.0) for lag in experiment.lags)
    stage = replace(_STAGE, seed=seed, P=tally.groups * SAMPLES, timings=timings)
    return Run(Result(Plan(experiment, (stage,), **description), tally))


@cache
def _on_ring(kind, z, size, asymmetry, diffusion, origin, L):
    """A scaling function at sites 0 .. L - 1, by other means than the fits use."""
    if diffusion:
        p = 2 * np.pi * np.fft.rfftfreq(L)
        transform = levy_transform(p, size, z, asymmetry, diffusion)
        return np.fft.irfft(transform * np.exp(-1j * p * origin), L)
    images = (np.arange(L) - origin) % L + L * np.arange(-4, 4)[:, None]
    if kind == KPZ:
        return prahofer_spohn(images / size ** (2 / 3)).sum(axis=0) / size ** (2 / 3)
    return levy_density(images, size, z, asymmetry).sum(axis=0)


@cache
def _experiment(model, L, lags, resolution):
    grids = choose_grids(system := system_of(model, L), 1, 1.0, lags, resolution)
    grids = tuple(replace(grid, shapes=grid.shapes[:1]) for grid in grids)
    return Experiment(system, 1, 1.0, resolution, grids), theory(model, L).modes


def _through_window(S, width):
    triangle = (width - abs(np.arange(1 - width, width))) / width**2
    return fftconvolve(np.pad(S, width - 1, mode="wrap"), triangle, mode="valid")


def _synthetic(
    model="paper",
    L=8000,
    lags=(1000, 2000),
    resolution=None,
    *,
    ratio=1.0,
    asymmetry=None,
    diffusion=0.0,
    noise=0.004,
    seed=0,
    groups=GROUPS,
    **description,
):
    """Each mode has its class's function at `ratio` times theory's scale, or times 1 for none.

    Lévy modes get `diffusion`, and `asymmetry` in place of theory's. A bin's standard error is
    `noise` times the height of a peak. Half of its variance is correlated over several bins, and
    half of that is shared by all lags. The run has no equal-time sums, like an old file.
    """
    model, lags = MODELS.get(model, model), [float(lag) for lag in lags]
    experiment, modes = _experiment(model, L, tuple(lags), resolution)
    real, rng = model.on_ring(L), np.random.default_rng(seed)
    fluid, N, mass = hydrodynamics(real), model.lanes, 1 + 1 / (model.m * L - 1)
    inverse, tally = np.linalg.inv(fluid.R), Tally.empty(experiment.grids, groups)
    for samples in tally.samples.values():
        samples[:] = SAMPLES
    shared = rng.normal(size=(groups, N, N, max(grid.bins for grid in experiment.grids)))
    for grid, sums in zip(experiment.grids, sums_of(tally), strict=True):
        S, t = np.zeros((N, N, grid.bins)), grid.lag
        for a, mode in enumerate(modes):
            skew = (mode.asymmetry or 0.0) if asymmetry is None else asymmetry
            size = ratio * (mode.scale or 1.0) * t
            extra = diffusion * t * (mode.kind == "Levy")
            ring = _on_ring(mode.kind, mode.z, size, skew, extra, mode.velocity * t, L)
            S[a, a] = mass * _through_window(ring, grid.width)[grid.x % L]
        white, slow = rng.normal(size=(2, groups, *S.shape))
        slow += shared[..., (grid.first + np.arange(grid.bins)) % shared.shape[-1]]
        slow = gaussian_filter1d(slow, 2, mode="wrap") * (2 * np.sqrt(np.pi)) ** 0.5
        S = S + noise * S.max(axis=-1).diagonal().min() * np.sqrt(groups / 2) * (white + slow)

        excess = np.array(real.densities) - experiment.centres(grid.width) / grid.width
        offset = np.outer(excess, excess) - model.m * fluid.K / (model.m * L - 1)
        lanes = np.einsum("ia,jb,gabx->gijx", inverse, inverse, S, optimize=True)
        sums[:] = np.rint(
            (lanes + offset[:, :, None]) * SAMPLES * (L // grid.width) * grid.width**2
        )
    return _run(experiment, tally, seed, **description)


def _synthetic_waves(transform, model="paper", L=2**20, lags=(4000,), noise=1e-9, seed=0):
    """A run with equal-time sums, in which mode a has S(p) = transform(theory, a, p, t) about v t.

    The noise is that of the long waves' estimator: `noise` times 1 - |S|^2 at each momentum.
    """
    model, rng = MODELS.get(model, model), np.random.default_rng(seed)
    grids = choose_grids(system := system_of(model, L), 1, 1.0, [float(lag) for lag in lags], None)
    experiment, predicted = Experiment(system, 1, 1.0, None, grids), theory(model, L)
    inverse, mass = np.linalg.inv(predicted.R), 1 + 1 / (model.m * L - 1)
    tally = Tally.empty(experiment.grids, GROUPS)
    for samples in tally.samples.values():
        samples[:] = SAMPLES
    for lag, grid in enumerate(grids):
        layout, t = grid.layout(L), grid.lag
        assert not layout.surplus
        p = 2 * np.pi / L * np.arange(1, layout.ring // 2 + 1)
        S = np.array([transform(predicted, a, p, t) for a in range(model.lanes)], complex)
        S *= (np.sin(p * grid.width / 2) / np.sin(p / 2) / grid.width) ** 2
        S = S + noise * np.sqrt(GROUPS) * (1 - abs(S) ** 2) * rng.normal(size=(GROUPS, *S.shape))
        S *= np.exp(-1j * np.outer(predicted.velocities, p * t))
        excess = np.array(model.on_ring(L).densities) * grid.width - experiment.centres(grid.width)

        def sums(S, x, excess=excess, ring=layout.ring):
            modes = np.fft.irfft(np.insert(S, 0, 0, axis=-1), ring)[..., x % ring]
            lanes = np.einsum("ia,ja,gax->gijx", inverse, inverse, modes)
            mean = L * mass * lanes + ring * np.outer(excess, excess)[..., None]
            return np.rint(SAMPLES * mean).astype(np.int64)

        sums_of(tally)[lag][:] = sums(S, grid.first + np.arange(grid.bins))
        for part, x in layout.displacements.items():
            found = 2 * sums(np.ones_like(S[:1]), x) if part in EQUAL_TIME else sums(S, x)
            tally.sums[t][NAME][..., layout.places[part]] = kept(part, found)
    return _run(experiment, tally, seed)


@pytest.fixture(scope="session")
def synthetic_waves():
    return _synthetic_waves


@pytest.fixture(scope="session")
def synthetic():
    return _synthetic


@pytest.fixture(scope="session")
def models():
    return MODELS


@pytest.fixture
def saved(tmp_path):
    """Write a run to a file, and give its path."""

    def save(run, name="run.h5"):
        write_result(tmp_path / name, run.result)
        return str(tmp_path / name)

    return save


@pytest.fixture(scope="session")
def assert_calibrated():
    """Check that stated errors match the scatter of values over seeds, and the mean the truth."""

    def check(values, errors, truth=None):
        values, count = np.array(values), len(values)
        scatter = values.std(axis=0, ddof=1)
        stated = np.sqrt(np.mean(np.square(errors), axis=0))
        # The scatter of n values is itself uncertain by 1 / sqrt(2 (n - 1)).
        assert np.all(abs(np.log(stated / scatter)) < 4 / np.sqrt(2 * (count - 1))), (
            stated / scatter
        )
        if truth is not None:
            assert np.all(abs(values.mean(axis=0) - truth) < 4 * scatter / np.sqrt(count))

    return check
