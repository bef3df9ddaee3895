"""The tables that describe a run, its checks and its verdicts."""

import math
from collections.abc import Callable

import numpy as np

from tlmpi.physics.model import ARRAY_FIELDS
from tlmpi.physics.rules.system import RuleSystem
from tlmpi.physics.universality import exponent_name
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.parameters import model_table
from tlmpi_analysis.fits.results import ModeAnalysis, Quantity
from tlmpi_analysis.fits.verdict.words import class_name
from tlmpi_analysis.report.formats import RING_BIAS, Row, Table, bias_cell, joined
from tlmpi_analysis.warm_up import WarmUpCheck


def parameters(analysis: Analysis) -> Table:
    run, model = analysis.run, analysis.run.model
    values: Row = {"name": run.name, "L": run.L, "P": run.P, "M": run.M, "m": model.m}
    values |= {"tau": f"{run.tau:.12g}", "ensemble": run.ensemble}
    values |= {"warm-up": f"{run.warm_up:.12g}"} if run.warm_up is not None else {}
    system = run.experiment.system
    values |= (
        {"start": system.start.words}
        if system.is_placed or system.initial or system.measurement
        else {}
    )
    values |= {"bond": run.bond} if run.bond is not None else {}
    values |= {"meeting time": run.meeting_time} if analysis.has_modes else {}
    if isinstance(system, RuleSystem):
        del values["m"]
        values |= {f"rule {rule}": rate for rule, rate in system.model.rules.items()}
        values |= {f"parameter {name}": value for name, value in system.model.parameters.items()}
        values |= {f"parameter {name}": repr(x) for name, x in system.model.site_values.items()}
        pairs = (
            ()
            if system.is_placed
            else zip(run.species_names, system.densities.tolist(), strict=True)
        )
        at_start = " at the start" * (not system.start.stationary)
        values |= {f"density of {name}{at_start}": density for name, density in pairs}
    else:
        names = ARRAY_FIELDS[system.is_placed :]  # such a start has densities of its own
        values |= {name: str(np.array(getattr(model, name)).tolist()) for name in names}
        own = model_table(run).get("parameters", {})
        values |= {f"parameter {name}": value for name, value in own.items()}
    values["seed"] = ", ".join(map(str, run.result.plan.seeds))
    values["written by"] = f"tlmpi {run.result.program_version}"
    rows = [{"parameter": k, "value": v} for k, v in values.items()]
    caption = "Densities are those realised on the ring." * (not system.is_placed)
    return Table("parameters", "Parameters", caption, rows)


def lags(analysis: Analysis) -> Table:
    rows = []
    for one in analysis.lags:
        grid, several = analysis.run.grid(one.lag), len(one.profiles) > 1
        weights = analysis.run.result.tally.samples[one.lag]
        overlapping = ", ".join(str(peak.mode) for peak in one.profiles if peak.overlap)
        rows.append(
            {
                "lag": one.lag,
                "bin width": grid.width if grid.bins else None,
                "bins": grid.bins or None,
                "origins": grid.origins,
                "share of samples in": one.completeness,
                "off-diagonal size": one.off_diagonal if several else None,
                "from noise alone": one.off_diagonal_noise if several else None,
                "overlapping modes": overlapping,
                "met round the ring": "yes" if any(peak.met for peak in one.profiles) else "",
                "samples": int(weights.sum()),
                "groups": int(np.count_nonzero(weights)),
            }
        )
    caption = (
        "The off-diagonal size is the root of the sum of S[a][b]² over a ≠ b, over that for a = b. "
        * analysis.has_modes
        + "A sample is one configuration at one origin. In a run in stages, or a merged one, a lag "
        "can have fewer than P times its origins."
    )
    return Table("lags", "Lags", caption, rows)


def _verdicts(analysis: Analysis) -> Table:
    rows = [
        {
            **which(mode),
            "class": mode.prediction.kind,
            "quantity": verdict.quantity,
            "method": verdict.method,
            "lag": verdict.lag,
            "estimate": Estimate(verdict.value, verdict.error),
            "theory": Estimate(verdict.theory, verdict.theory_error)
            if mode.prediction.scale_error
            else verdict.theory,
            "ratio": Estimate(verdict.ratio, verdict.ratio_error),
            "drift": Estimate(verdict.drift, verdict.drift_error),
            "since lag": verdict.earlier_lag,
            "state": verdict.state,
            "ring bias": bias_cell(verdict.ring_bias),
        }
        for mode in analysis.distinct_modes
        for verdict in [analysis.verdicts[mode.number]]
    ]
    caption = (
        "The drift is the estimate's change since the earlier lag, over the estimate. The lag of a "
        f"Fourier fit is its first. {RING_BIAS}"
    )
    return Table("verdicts", "The verdicts in numbers", caption, rows)


def of_each_run(
    found: Analysis | Comparison, make: Callable[[Analysis], list[Table]]
) -> list[Table]:
    """The tables of one run; or those of several, joined under a column for the run."""
    if isinstance(found, Analysis):
        return make(found)
    about: list[Row] = [{"run": label} for label in found.labels]
    for row, value in zip(about, found.values, strict=False):  # only a scan has values
        row["parameter value"] = value
    for row, value in zip(about, found.second_values, strict=False):
        row["second parameter value"] = value
    pairs = zip(about, found.analyses, strict=True)
    return joined((row, table) for row, analysis in pairs for table in make(analysis))


def summary(found: Analysis | Comparison) -> Table:
    """The verdicts in numbers."""
    return of_each_run(found, lambda analysis: [_verdicts(analysis)])[0]


def opening(found: Analysis | Comparison) -> Table:
    """What a reader sees first: a row for each mode, or in a scan without modes for each run."""
    if isinstance(found, Analysis):
        return Table("opening", "Summary", "", _modes(found))
    parameters = found.coordinates
    distinct = len(set(zip(*parameters.values(), strict=True))) == len(found.analyses)
    rows = []
    for k, (label, analysis) in enumerate(zip(found.labels, found.analyses, strict=True)):
        about: Row = {key: x[k] for key, x in parameters.items()} if distinct else {"run": label}
        for own in _modes(analysis) or _means(analysis, found.lags[k]):
            row = own | {"data": "partial" * analysis.run.partial}
            # A parameter may have the name of another column.
            rows.append({key + " " * (key in row): x for key, x in about.items()} | row)
    return Table("opening", "Summary", "", rows)


def _modes(analysis: Analysis) -> list[Row]:
    rows = []
    for mode in analysis.distinct_modes:
        verdict, z = analysis.verdicts[mode.number], mode.prediction.z
        scaled = verdict.quantity != Quantity.Z and math.isfinite(verdict.value)
        rows.append(
            {
                "mode": "+".join(map(str, mode.block)) + f" ({mode.role})" * bool(mode.role),
                "class": class_name(mode.prediction.kind),
                "z of theory": exponent_name(z) if z else None,
                "measured z": Estimate(verdict.z, verdict.z_error),
                "scale": f"{verdict.quantity} = {Estimate(verdict.value, verdict.error)}" * scaled,
                "ratio to theory": Estimate(verdict.ratio, verdict.ratio_error) if scaled else None,
                "state": verdict.state_in_words,
            }
        )
    return rows


def _means(analysis: Analysis, lag: float) -> list[Row]:
    measured, check = analysis.measured, analysis.run.warm_up_check
    names = analysis.run.species_names
    both = {"mean density": measured.mean_density(lag), "mean current": measured.current(lag)}
    state = {"early and late origins": check and check.state}
    if not any(both.values()):
        return [state] * bool(check)
    return [
        {"species": name * (len(names) > 1), "lag": lag}
        | {key: x and x[a] for key, x in both.items()}
        | state
        for a, name in enumerate(names)
    ]


def which(mode: ModeAnalysis) -> Row:
    """The columns that name a mode, or a block by its first mode."""
    return {"mode": mode.number, "name": mode.name if len(mode.block) > 1 else mode.role}


def warm_up(check: WarmUpCheck) -> Table:
    rows: list[Row] = [
        {
            "lag": one.lag,
            "quantity": one.quantity,
            "early": one.early,
            "late": one.late,
            "change": Estimate(one.late - one.early, one.error),
            "standard errors off": one.deviation,
        }
        for one in check.comparisons
    ]
    caption = "The first half of each lag's origins beside the second."
    caption += " S is taken where it is largest." * any("S[" in row["quantity"] for row in rows)
    return Table("warm_up", "Early and late origins", caption, rows)


def sum_rules(analysis: Analysis) -> Table:
    rows = [
        {
            "lag": rule.lag,
            "rule": rule.rule,
            "a": rule.a,
            "b": rule.b,
            "expected": round(rule.expected, 10),
            "found": Estimate(rule.value, rule.error),
            "standard errors off": rule.deviation,
            "status": rule.status,
        }
        for rule in analysis.sum_rules
    ]
    caption = "Sums of S[a][b] and of x S[a][b] over the light cone, beside their exact values."
    if analysis.run.experiment.system.measurement:
        caption = caption.replace(
            "their exact values", "the measured theory's. The errors have its own in them"
        )
    return Table("sum_rules", "Sum rules", caption, rows)
