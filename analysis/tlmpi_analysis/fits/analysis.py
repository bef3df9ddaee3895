"""All that is found for one run, and the same as plain values: nested for JSON, or as flat rows."""

import math
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tlmpi.physics.mode_coupling import Theory
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.moments.sum_rules import SumRule, verdict
from tlmpi_analysis.fits.results import LagAnalysis, ModeAnalysis, Verdict
from tlmpi_analysis.fits.sites.measured import Measured
from tlmpi_analysis.run import Run

Record = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyse` finds. It prints as its verdicts.

    If theory does not apply, `modes` is empty and `no_fits` says why, if the run has an S.
    """

    run: Run
    theory: Theory | None
    no_fits: str
    lags: tuple[LagAnalysis, ...]
    modes: tuple[ModeAnalysis, ...]
    sum_rules: tuple[SumRule, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    verdicts: tuple[Verdict, ...]  # one for each of `modes`
    zero: float | None = None  # as `analyse` was given it

    @cached_property
    def measured(self) -> Measured:
        """The densities, the flows and the user's observables."""
        return Measured(self.run, tuple(one.lag for one in self.lags))

    @property
    def distinct_modes(self) -> tuple[ModeAnalysis, ...]:
        """`modes`, with each block only once."""
        return tuple(mode for mode in self.modes if mode.number == mode.block[0])

    @property
    def has_modes(self) -> bool:
        return bool(self.lags[0].profiles)

    def mode_name(self, number: int) -> str:
        return self.modes[number].name if self.modes else f"mode {number}"

    def as_dict(self) -> Record:
        """The output of `fit --json`: plain Python values, with None in place of NaN."""
        passed, sentence = verdict(self.sum_rules)
        record = _named(self.run, "name", "L", "P", "ensemble", "partial") | {
            "lags": [one.lag for one in self.lags],
            "completeness": [one.completeness for one in self.lags],
            "meeting_time": self.run.meeting_time if self.has_modes else None,
            "notes": self.notes,
            "warnings": self.warnings,
            "modes": [
                _about(mode) | {"verdict": said, "fourier": mode.fourier} | _series(mode)
                for mode, said in zip(self.modes, self.verdicts, strict=True)
            ],
            "sum_rules": {"passed": passed, "verdict": sentence, "checks": self.sum_rules},
        }
        record |= {"no_fits": self.no_fits} if self.no_fits else {}
        record |= {"warm_up": check} if (check := self.run.warm_up_check) else {}
        short = self.measured.short_tables().items()
        record |= {name: list(map(_with_errors, rows)) for name, rows in short if rows}
        return _plain(record)

    def tables(self) -> dict[str, list[Record]]:
        """The same as flat rows, with NaN for no value: pandas.DataFrame(tables()["l1"]).

        There is a table for each of the JSON's lists, under its name, unless it would have no row.
        A user's observable has one under its own name, with a row for each lag and entry.
        """
        tables: dict[str, list[Any]] = {}
        for mode, said in zip(self.modes, self.verdicts, strict=True):
            lists = {"modes": [_about(mode)], **_series(mode)}
            lists["verdicts"] = [{"class": mode.prediction.kind} | _record(said)]
            lists["fourier"] = mode.fourier_by_first_lag[:1]
            lists["fourier_ranges"] = mode.fourier.ranges if mode.fourier else ()
            which = {"mode": mode.number, "name": mode.name}
            for name, rows in lists.items():
                tables.setdefault(name, []).extend(which | _record(row) for row in rows)
        tables |= {"lags": list(map(self._about_lag, self.lags)), "sum_rules": list(self.sum_rules)}
        tables["warm_up"] = list(check.comparisons) if (check := self.run.warm_up_check) else []
        at_sites = {**self.measured.short_tables(), **self.measured.long_tables()}
        tables |= {name: list(map(_with_errors, rows)) for name, rows in at_sites.items()}
        for name in self.measured.observables:
            tables[f"observable {name}" if tables.get(name) else name] = list(
                self.measured.entries(name)
            )
        return {name: list(map(_scalars, rows)) for name, rows in tables.items() if rows}

    def _about_lag(self, one: LagAnalysis) -> Record:
        grid, weights = self.run.grid(one.lag), self.run.result.tally.samples[one.lag]
        bins = {"bin_width": grid.width, "bins": grid.bins} if grid.bins else {}
        samples = {"samples": weights.sum(), "groups": np.count_nonzero(weights)}
        return _record(one) | bins | {"origins": grid.origins} | samples

    def __repr__(self) -> str:
        run = self.run
        head = f"Analysis of {run.name or 'a run'}{' (partial)' * run.partial}: L = {run.L}, "
        parts = [f"{head}P = {run.P}, {len(self.lags)} lags", self.no_fits]
        parts += [str(self.verdicts[mode.number]) for mode in self.distinct_modes]
        parts += self.measured.findings
        parts += [] if self.has_modes else self.notes
        parts += [f"Warning: {warning}" for warning in self.warnings]
        return "\n\n".join(filter(None, parts))


def _about(mode: ModeAnalysis) -> Record:
    return (
        {"name": mode.name, "velocity": mode.prediction.velocity, "class": mode.prediction.kind}
        | _named(mode.prediction, "z", "scale", "asymmetry")
        | _named(mode.prediction, *["velocity_error", "scale_error"] * _is_measured(mode))
        | _named(mode, "amplitude", "block", "collapse_z")
    )


def _is_measured(mode: ModeAnalysis) -> bool:
    return any(profile.doubts is not None for profile in mode.profiles)


def _series(mode: ModeAnalysis) -> Record:
    """The results of which a mode has one for each lag."""
    a = mode.amplitude.theory if mode.amplitude else math.nan
    l1 = [_record(fit) | {"a": a * fit.ratio, "a_error": a * fit.error} for fit in mode.l1]
    fits = _named(mode, "l1_free_asymmetry", "fourier_by_first_lag", "peaks", "exponents")
    return {"l1": l1} | fits | _named(mode, "currents", "second_moments", "memory")


def _with_errors(row: Record) -> Record:
    found: Record = {}
    for key, x in row.items():
        found |= {key: x.value, f"{key}_error": x.error} if isinstance(x, Estimate) else {key: x}
    return found


def _named(owner: object, *names: str) -> Record:
    return {name: getattr(owner, name) for name in names}


def _record(value: Any) -> Record:
    if isinstance(value, dict):
        return value
    return _named(value, *(field.name for field in fields(value) if field.repr))


def _builtin(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _plain(value: Any) -> Any:
    """With dicts for dataclasses, lists for tuples and arrays, and None for NaN."""
    if type(value) is float:  # most are
        return value if math.isfinite(value) else None
    if is_dataclass(value) or isinstance(value, dict):
        return {key: _plain(item) for key, item in _record(value).items()}
    if isinstance(value := _builtin(value), list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _scalars(row: Any) -> Record:
    """The row's numbers, flags and texts. NaN keeps a column of numbers numeric."""
    return {
        key: math.nan if value is None else _builtin(value)
        for key, value in _record(row).items()
        if key != "amplitude" and (isinstance(value, str | None) or np.isscalar(value))
    }
