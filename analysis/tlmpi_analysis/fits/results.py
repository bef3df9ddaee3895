"""What `analyse` finds, for each lag, for each mode and for the whole run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import Mode
from tlmpi_analysis.fits import records
from tlmpi_analysis.fits.amplitudes import Amplitude
from tlmpi_analysis.fits.currents import CurrentCumulants
from tlmpi_analysis.fits.fourier import FourierFit
from tlmpi_analysis.fits.l1 import L1Fit
from tlmpi_analysis.fits.memory import MemoryFit
from tlmpi_analysis.fits.peaks import Exponent, Peak
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.second_moments import SecondMoment
from tlmpi_analysis.fits.sum_rules import SumRule
from tlmpi_analysis.run import Run

if TYPE_CHECKING:
    from tlmpi_analysis.fits.convergence import Verdict


@dataclass(frozen=True, eq=False, repr=False)
class ModeAnalysis:
    """One mode over all lags. The fits leave out lag 0.

    Modes of one velocity form a block. Each of them has the measures of the block's trace.
    """

    number: int
    prediction: Mode
    amplitude: Amplitude | None
    l1: tuple[L1Fit, ...]
    l1_free_asymmetry: tuple[L1Fit, ...]  # for Lévy modes
    fourier_by_first_lag: tuple[FourierFit, ...]  # the first is the fit asked for
    peaks: tuple[Peak, ...]
    exponents: tuple[Exponent, ...]
    name: str  # "left sound", "heat" or "right sound"; else "mode 0", or "modes 0+1" for a block
    block: tuple[int, ...]  # the modes of its velocity, itself included
    collapse_z: float
    z_is: str  # "theory", "measured" or "chosen"
    currents: tuple[CurrentCumulants, ...] = ()  # if the run has measured them
    second_moments: tuple[SecondMoment, ...] = ()  # at the lags that have equal-time sums
    memory: tuple[MemoryFit, ...] = ()  # likewise, for Lévy modes

    @property
    def fourier(self) -> FourierFit | None:
        """The Fourier fit asked for, if the mode has one."""
        return next(iter(self.fourier_by_first_lag), None)

    def __repr__(self) -> str:
        return f"<ModeAnalysis of {self.name}: {self.prediction.kind}, {len(self.peaks)} lags>"


@dataclass(frozen=True, eq=False, repr=False)
class LagAnalysis:
    """One lag's S in the basis of the modes, within the light cone."""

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
class Analysis:
    """What `analyse` finds. It prints as its verdicts.

    If theory does not apply, `modes` is empty and `no_fits` says why.
    """

    run: Run
    theory: Theory | None
    no_fits: str
    lags: tuple[LagAnalysis, ...]
    modes: tuple[ModeAnalysis, ...]
    sum_rules: tuple[SumRule, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    verdicts: tuple["Verdict", ...] = ()  # one for each of `modes`

    @property
    def distinct_modes(self) -> tuple[ModeAnalysis, ...]:
        """`modes`, with each block only once."""
        return tuple(mode for mode in self.modes if mode.number == mode.block[0])

    def as_dict(self) -> dict[str, Any]:
        """The output of `fit --json`: plain Python values, with None in place of NaN."""
        return records.nested(self)

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The same as flat rows, with NaN for no value: pandas.DataFrame(tables()["l1"])."""
        return records.flat(self)

    def __repr__(self) -> str:
        run = self.run
        head = f"Analysis of {run.name or 'a run'}{' (partial)' * run.partial}: L = {run.L}, "
        parts = [f"{head}P = {run.P}, {len(self.lags)} lags", self.no_fits]
        parts += [str(self.verdicts[mode.number]) for mode in self.distinct_modes]
        parts += [f"Warning: {warning}" for warning in self.warnings]
        return "\n\n".join(filter(None, parts))
