"""Nothing that a caller does to our arrays, or sets in their libraries, changes a result."""

import contextlib
import dataclasses
import decimal
import io
import json
import warnings

import h5py
import matplotlib
import numpy as np
import pytest
import scipy.special

import tlmpi
import tlmpi_analysis as ta

SIZE = dict(L=1500, P=16, M=1, seed=1, observables=["currents"], quiet=True)
LAGS = [{"from": 20, "to": 900, "count": 6}]


def everything(run):
    lag, theory = run.lags[-1], run.theory()
    s, peaks = run.structure_function(lag), ta.profiles(run, lag)
    found = [s, run.spectrum(lag), run.second_moment(lag), run.diffusion(lag), run.currents(lag)]
    found += [run.observable("currents", lag), run.hydrodynamics, run.long_waves(lag), theory]
    found += [peaks, peaks[1].within(2), peaks[1].spectrum(), ta.check_sum_rules(run, lag)]
    found += [ta.fit_l1(peaks[0], theory), ta.fit_fourier(peaks[:1], theory)]
    found += [ta.fit_memory(peaks[1], theory), ta.measure_peak(peaks[0])]
    found += [ta.measure_second_moment(peaks[0]), [one.values for one in s.to_xarray().values()]]
    x = np.array([-1e4, 0.5, 40.0])
    return [*found, ta.prahofer_spohn(x), ta.baik_rains(x), ta.levy_density(x, diffusion=1)]


def arrays_in(thing):
    if isinstance(thing, np.ndarray):
        yield thing
    elif isinstance(thing, list | tuple | dict):
        for item in thing.values() if isinstance(thing, dict) else thing:
            yield from arrays_in(item)
    elif dataclasses.is_dataclass(thing) or type(thing).__module__.startswith("tlmpi"):
        yield from arrays_in(getattr(thing, "__dict__", {}))


def numbers_in(thing):
    return [array.tobytes() for array in arrays_in(thing)]


def scribble_on(thing):
    for array in arrays_in(thing):
        if array.flags.writeable:
            array[...] = 3


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tlmpi.simulate("demo", tmp_path_factory.mktemp("run") / "run.h5", lags=LAGS, **SIZE)


def test_nothing_that_a_run_hands_out_is_its_own(path):
    run = ta.load(path)
    everything(run)  # fills the caches
    before = numbers_in(everything(run))
    run.structure_function(run.lags[-1]).weights[3] = 0
    scribble_on(everything(run))
    analysis = ta.analyse(run, run.lags[-1:])
    scribble_on([analysis.lags, analysis.modes, analysis.theory])
    assert numbers_in(everything(run)) == before


def test_nothing_that_is_made_from_a_result_shares_its_arrays(path):
    run = ta.load(path)
    s, moment = run.structure_function(20), run.second_moment(20)
    before = numbers_in([s, moment])
    scribble_on([one.values for one in s.to_xarray().variables.values()])
    scribble_on([moment[:2], moment.real, moment.apply(lambda value: value.__imul__(2))])
    assert numbers_in([s, moment]) == before


@contextlib.contextmanager
def odd_settings():
    style = {"figure.autolayout": True, "font.size": 31, "savefig.bbox": "tight", "axes.grid": True}
    style |= {"text.usetex": True, "text.parse_math": False, "lines.linewidth": 9}
    with contextlib.ExitStack() as stack:
        stack.enter_context(matplotlib.rc_context(style))
        stack.enter_context(np.errstate(all="raise"))
        stack.enter_context(np.printoptions(precision=1, threshold=2, legacy="1.13"))
        stack.enter_context(scipy.special.errstate(all="raise"))
        stack.enter_context(warnings.catch_warnings(action="error"))
        traps = [decimal.Inexact, decimal.FloatOperation]
        stack.enter_context(decimal.localcontext(prec=1, rounding=decimal.ROUND_UP, traps=traps))
        config = h5py.get_config()
        stack.callback(setattr, config, "track_order", config.track_order)
        config.track_order = True
        yield


def test_the_settings_of_a_users_libraries_change_no_number(path, output):
    usual = ta.load(path)
    with odd_settings():
        run = ta.load(tlmpi.simulate("demo", output, lags=LAGS, **SIZE))
        found, text = everything(run), json.dumps(ta.analyse(run).as_dict())
        pictures = list(tlmpi.snapshots("demo", 40, [1e-320, 2], seed=1))
    assert run.lags == usual.lags and text == json.dumps(ta.analyse(usual).as_dict())
    everything(usual)
    assert numbers_in(found[:7]) == numbers_in(everything(usual)[:7])
    assert np.array_equal(pictures, list(tlmpi.snapshots("demo", 40, [1e-320, 2], seed=1)))


def test_a_report_is_the_same_under_any_matplotlibrc(tmp_path):
    analysis = ta.analyse(ta.load(tlmpi.simulate("tasep", tmp_path / "a.h5", lags=LAGS, **SIZE)))
    with odd_settings():
        ta.write_report(analysis, tmp_path)
    figure = ta.figures.sheet.render([lambda ax: ta.figures.modes(ax, analysis)], ["png"])[0]
    assert (tmp_path / "modes.png").read_bytes() == figure


def test_a_figure_of_the_users_own_is_drawn_under_their_settings(path):
    analysis = ta.analyse(ta.load(path))
    with matplotlib.rc_context({"figure.autolayout": True}), np.errstate(all="raise"):
        figure, (ax,) = ta.figures.column()
        ta.figures.collapse(ax, analysis, 0)
        ta.figures.save(figure, picture := io.BytesIO(), format="png", dpi=50)
    assert ax.lines and picture.getvalue().startswith(b"\x89PNG")
