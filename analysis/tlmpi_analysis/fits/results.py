"""What `analyse` finds for each lag and for each mode."""

import math
import textwrap
from dataclasses import dataclass
from enum import StrEnum

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.universality import DIFFUSIVE, KPZ, LEVY, Mode
from tlmpi_analysis.fits.currents import CurrentCumulants
from tlmpi_analysis.fits.moments.second_moments import SecondMoment
from tlmpi_analysis.fits.profile import Profile, has_shape
from tlmpi_analysis.fits.shape.amplitudes import Amplitude
from tlmpi_analysis.fits.shape.l1 import L1Fit
from tlmpi_analysis.fits.shape.peaks import Exponent, Peak
from tlmpi_analysis.fits.spectrum.fourier import FourierFit
from tlmpi_analysis.fits.spectrum.memory import MemoryFit


class State(StrEnum):
    CONVERGED, NOT_CONVERGED, UNDECIDED = "converged", "not converged", "undecided"


class Quantity(StrEnum):
    LAMBDA, E, D, Z = "lambda", "E", "D", "z"


class Method(StrEnum):
    NONE, L1, FOURIER, WIDTHS = "", "L1 fit", "Fourier fit", "widths"


class ZIs(StrEnum):
    THEORY, MEASURED, CHOSEN = "theory", "measured", "chosen"


SCALES = {KPZ: Quantity.LAMBDA, LEVY: Quantity.E, DIFFUSIVE: Quantity.D}


@dataclass(frozen=True, eq=False, repr=False)
class LagAnalysis:
    """One lag's S in the basis of the modes, within the light cone.

    If the model has no modes, it is between the species, and there are no profiles.
    """

    lag: float
    completeness: float
    profiles: tuple[Profile, ...]  # for a mode in a block, that of the block's trace
    x: IntArray
    value: Array  # [N, N, len(x)]
    error: Array
    off_diagonal: float  # the root of sum S[a, b]^2 off the diagonal, over that on it
    off_diagonal_noise: float  # what noise alone would give

    def __repr__(self) -> str:
        return f"<LagAnalysis at lag {self.lag:g}: {len(self.profiles)} modes, {len(self.x)} bins>"


@dataclass(frozen=True, eq=False, repr=False)
class ModeAnalysis:
    """One mode over all lags but 0.

    Modes of one velocity form a block. Each of them has the measures of the block's trace.
    """

    number: int
    block: tuple[int, ...]  # the modes of its velocity, itself included
    role: str  # "left sound", "heat" or "right sound", if it is one of those
    prediction: Mode
    amplitude: Amplitude | None
    profiles: tuple[Profile, ...]
    l1: tuple[L1Fit, ...]
    l1_free_asymmetry: tuple[L1Fit, ...]  # for Lévy modes
    fourier_by_first_lag: tuple[FourierFit, ...]  # the first is the fit asked for
    peaks: tuple[Peak, ...]
    exponents: tuple[Exponent, ...]
    second_moments: tuple[SecondMoment, ...]  # at the lags that have equal-time sums
    memory: tuple[MemoryFit, ...]  # likewise, for Lévy modes
    collapse_z: float
    z_is: str = ZIs.THEORY.value
    currents: tuple[CurrentCumulants, ...] = ()  # if the run has measured them

    @property
    def name(self) -> str:
        """Its role; else such as "mode 0", or "modes 0+1" for a block."""
        return self.role or f"mode{'s' * (len(self.block) > 1)} {'+'.join(map(str, self.block))}"

    @property
    def quantity(self) -> Quantity:
        """What it is judged by: its scale, or its z if it has no scaling function."""
        return SCALES[self.prediction.kind] if has_shape(self.prediction) else Quantity.Z

    @property
    def fourier(self) -> FourierFit | None:
        """The Fourier fit asked for, if the mode has one."""
        return next(iter(self.fourier_by_first_lag), None)

    def fourier_from(self, first_lag: float) -> FourierFit:
        return next(fit for fit in self.fourier_by_first_lag if fit.first_lag == first_lag)

    def quoted_fit(self, verdict: "Verdict") -> FourierFit | L1Fit | None:
        """The fit from which a verdict on this mode has its estimate."""
        if verdict.method == Method.FOURIER:
            return self.fourier_from(verdict.lag)
        fits = self.l1 if verdict.method == Method.L1 else ()
        return next((fit for fit in fits if fit.lag == verdict.lag), None)

    @property
    def precision(self) -> float:
        """The relative noise of its scale at the last lag, by the L1 fit or else by its width."""
        if not self.l1:
            return math.nan
        if has_shape(self.prediction):
            return own.error / own.value if (own := self.l1[-1].estimate) else math.nan
        peak = self.peaks[-1]
        noise = math.sqrt(abs((peak.width_error / peak.width) ** 2 - peak.doubts[0] ** 2))
        return (self.prediction.z or 1.5) * noise

    def __repr__(self) -> str:
        return f"<ModeAnalysis of {self.name}: {self.prediction.kind}, {len(self.peaks)} lags>"


@dataclass(frozen=True)
class Verdict:
    """What a run says of one mode, as numbers and as `text`. NaN stands for no value."""

    state: str = State.UNDECIDED
    quantity: str = Quantity.Z
    method: str = Method.NONE
    lag: float = math.nan  # of the estimate; a Fourier fit's first
    value: float = math.nan
    error: float = math.nan
    theory: float = math.nan
    ratio: float = math.nan  # value / theory. Theory takes from the run any D that it needs.
    ratio_error: float = math.nan
    earlier_lag: float = math.nan
    drift: float = math.nan  # the change since earlier_lag, over the value
    drift_error: float = math.nan
    remaining: float = math.nan  # the way to the limit, which only for KPZ is known exactly
    remaining_error: float = math.nan
    diffusion_share: float = math.nan  # of a Lévy peak's decay, at the Fourier fit's last lag
    diffusion_share_error: float = math.nan
    z: float = math.nan  # from the widths at late lags, whatever the class
    z_error: float = math.nan
    reason: str = ""
    advice: str = ""
    text: str = ""
    ring_bias: float = math.nan  # the relative change that fixed particle numbers make to the value
    theory_error: float = math.nan  # where theory is measured, or has taken a measured D
    # A Lévy mode's theory at the measured scales of its own drivers, and the ratio to that.
    driven_theory: float = math.nan
    driven_theory_error: float = math.nan
    driven_ratio: float = math.nan
    driven_ratio_error: float = math.nan

    def __post_init__(self) -> None:
        for name in ("state", "quantity", "method"):  # h5py and YAML take only plain strings
            object.__setattr__(self, name, str(getattr(self, name)))

    @property
    def state_in_words(self) -> str:
        """A KPZ mode is held against its exact limit, and no drift is extrapolated."""
        agrees = self.state == State.CONVERGED and self.quantity == Quantity.LAMBDA
        return "agrees with theory" if agrees else self.state

    def __str__(self) -> str:
        unbroken = self.text.replace(" = ", "\0=\0")
        return textwrap.fill(unbroken, 96, break_on_hyphens=False).replace("\0", " ")
