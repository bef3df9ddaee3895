"""Result files: what they hold, what is said of bad ones, and merging."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from helpers import plan_of, result_of, same_sums, sums_of, with_stage
from launching import QUICK, pieces, sets, stop_after, tlmpi
from tlmpi import TlmpiError, __version__
from tlmpi.batch import stream_key
from tlmpi.cli import main
from tlmpi.plan.stage import STREAMS_VERSION
from tlmpi.storage.hdf5 import read_piece, read_result, write_result
from tlmpi_analysis import load

STORED = Path(__file__).parents[1] / "data"


@pytest.fixture
def make(tmp_path):
    def written(name, **changes):
        write_result(tmp_path / name, result_of(plan_of(**QUICK | changes)))
        return str(tmp_path / name)

    return written


def test_a_file_describes_itself_as_the_manual_says(make):
    with h5py.File(make("run.h5", seed=2**62, L=301, P=256, ensemble="canonical")) as file:
        assert (file.attrs["format_version"], file.attrs["program_version"]) == (4, __version__)
        assert file["run/seed"][0] == 2**62 and file["run/batch"][0] == 32
        assert list(file["model/particles"]) == [75, 90, 75] and b"L=301" in file["config"][()]
        lag, L = file["lags/2"], file["run"].attrs["L"]
        w, excess = (
            lag.attrs["width"],
            file["model/particles"][()] / L - lag["centres"][()] / lag.attrs["width"],
        )
        S = lag["sums"][()].sum(axis=0) / (lag["samples"][()].sum() * (L // w) * w**2)
        s = load(file.filename).structure_function(lag.attrs["lag"], "lanes", False)
        assert np.allclose(S - np.outer(excess, excess)[:, :, None], s.value, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"[model]\na = 1\n", "not an HDF5 file"),
        (lambda data: b"", "is empty"),
        (lambda data: data[:100], "cut short"),
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[:-1], "cut short"),
    ],
)
def test_a_bad_file_gets_a_message_that_says_what_is_wrong(make, spoil, message):
    path = Path(make("run.h5"))
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(TlmpiError, match=message):
        load(path)


def test_foreign_missing_and_newer_files_are_told_apart(make, tmp_path):
    h5py.File(tmp_path / "other.h5", "w").close()
    with h5py.File(make("newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    for name, message in [
        ("other.h5", "some other HDF5"),
        ("newer.h5", "upgrade"),
        ("x", "no such"),
    ]:
        with pytest.raises(TlmpiError, match=message):
            load(tmp_path / name)


@pytest.mark.parametrize(
    ("folder", "P", "L", "lags", "paired_from"),
    [
        ("format-1", 40, 32, (1.0, 2.5), np.inf),
        ("format-2", 16, 2048, (100.0, 600.0), 600),
        ("format-3", 16, 16, (0.5, 1.0, 2.5), np.inf),
    ],
)
def test_a_stored_result_opens_whole(folder, P, L, lags, paired_from):
    run = load(STORED / folder / "finished.h5")
    assert (run.P, run.L, run.lags, run.partial) == (P, L, lags, False)
    assert [run.result.plan.stages[0].pairs(lag) for lag in lags] == [
        t >= paired_from for t in lags
    ]
    s = run.structure_function(lags[1], "lanes")
    assert np.allclose(s.value.sum(axis=2) * s.width, run.hydrodynamics.K * L / (L - 1), atol=1e-14)
    assert np.isfinite(s.error).all()


@pytest.mark.filterwarnings("ignore:Errors")
@pytest.mark.parametrize("folder", ["format-1", "format-2", "format-3"])
def test_stored_checkpoints_open_and_resume_to_the_stored_bits(folder, output):
    shutil.copytree(STORED / folder / "unfinished.h5.checkpoints", f"{output}.checkpoints")
    assert load(output).partial
    status, text = tlmpi(STORED / folder / "run.toml", "-o", output)
    assert status == 0 and "resuming" in text
    stored, resumed = read_result(STORED / folder / "finished.h5"), read_result(output)
    assert stored.plan.stages == resumed.plan.stages
    assert same_sums(stored.tally, resumed.tally)


def test_stored_checkpoints_of_a_later_stage_resume_to_the_stored_bits(output):
    stored = STORED / "format-3-stages"
    shutil.copy(stored / "extended.h5", output)
    shutil.copytree(stored / "extended.h5.checkpoints", f"{output}.checkpoints")
    (old,) = (path for path in pieces(output) if path.name.startswith("batch"))
    assert read_piece(old).spans[0].stage == 1
    assert tlmpi(stored / "run.toml", "-o", output, patch=stop_after(1))[0] == 75
    assert [path for path in pieces(output) if path.name.startswith("batch")] == [old]
    assert tlmpi(stored / "run.toml", "-o", output)[0] == 0
    assert same_sums(read_result(stored / "finished.h5").tally, read_result(output).tally)


def test_status_passes_over_a_stray_checkpoint_of_a_later_stage(output):
    stored, words = STORED / "format-3-stages", ["--set=lags=[2.5]", "--set=P=32", "-o", output]
    assert tlmpi(stored / "run.toml", *words, patch=stop_after(20))[0] == 75
    before = tlmpi("status", output)[1].splitlines()[0]
    shutil.copy(next(stored.glob("*/batch-*")), f"{output}.checkpoints")
    assert tlmpi("status", output)[1].splitlines()[0] == before and "unfinished" in before


def test_a_run_with_later_random_streams_opens_and_is_not_continued(output):
    later = with_stage(plan_of(**QUICK), streams_version=STREAMS_VERSION + 1)
    write_result(output, result_of(later))
    status, text = tlmpi("demo", *sets(QUICK | {"P": 300}), "-o", output)
    assert status == 1 and f"streams of version {STREAMS_VERSION + 1}" in text
    assert load(output).P == 200


def test_a_result_of_format_1_merges_with_a_new_one(tmp_path, output):
    old, new = STORED / "format-1", tmp_path / "new.h5"
    write_result(new, result_of(plan_of(str(old / "run.toml"), seed=8)))
    assert main(["merge", str(old / "finished.h5"), str(new), "-o", str(output)]) == 0
    assert [stage.streams_version for stage in read_result(output).plan.stages] == [1, 4]


def test_merging_adds_exactly_in_any_order(make, tmp_path):
    a, b, c = make("a.h5"), make("b.h5", seed=2, P=50, batch=2), make("c.h5", seed=3, P=1)
    ab, abc, cba = (str(tmp_path / name) for name in ("ab.h5", "abc.h5", "cba.h5"))
    assert main(["merge", a, b, "-o", ab]) == main(["merge", c, ab, "-o", abc]) == 0
    assert main(["merge", c, b, a, "-o", cba]) == 0
    parts = [read_result(Path(path)).tally for path in (a, b, c)]
    for merged in map(read_result, (Path(abc), Path(cba))):
        assert merged.plan.P == 251 and [stage.seed for stage in merged.plan.stages] == [1, 2, 3]
        assert set(merged.completeness().values()) == {1}
        for lag, sums in enumerate(sums_of(merged.tally)):
            assert np.array_equal(
                sums.sum(axis=0), sum(sums_of(part)[lag].sum(axis=0) for part in parts)
            )


@pytest.mark.filterwarnings("ignore:Errors")
def test_merged_single_configurations_have_errors(make, output):
    main(["merge", *(make(f"{seed}.h5", seed=seed, P=1) for seed in range(3)), "-o", str(output)])
    s = load(output).structure_function(8)
    assert list(s.weights) == [4, 4, 4] and (s.error > 0).any()


def test_merge_refuses_overlap_other_physics_and_an_existing_output(make, tmp_path, capsys):
    a, b, ab, out = (
        make("a.h5"),
        make("b.h5", seed=2),
        str(tmp_path / "ab.h5"),
        str(tmp_path / "o.h5"),
    )
    main(["merge", a, b, "-o", ab])
    for files, target, message in [
        ([a, a], out, "overlap"),
        ([ab, b], out, "seed 2"),
        ([a, make("narrow.h5", batch=4, P=8)], out, "overlap"),
        ([a, make("dense.h5", seed=3, rho=0.5)], out, "rho (0.25, not 0.5)"),
        ([a, make("long.h5", seed=3, L=400)], out, "L (300, not 400)"),
        ([a, b], a, "--overwrite"),
    ]:
        assert main(["merge", *files, "-o", target]) == 1
        assert message in capsys.readouterr().err
    assert not Path(out).exists() and read_result(Path(a)).plan.P == 200
    status, text = tlmpi("demo", "-o", ab, *sets(QUICK))
    assert status == 1 and "merged result" in text


def test_seeds_1_and_2_share_no_batch():
    keys = {word for seed in (1, 2) for index in range(50) for word in stream_key(seed, index)}
    assert len(keys) == 200
