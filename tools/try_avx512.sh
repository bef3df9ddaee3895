#!/bin/bash
# Run the kernel's tests on the source of its AVX-512 loops, on a CPU that has only AVX2.
# A copy of the kernel is built with stand-ins for the intrinsics: see cython_src/stand_ins.h.
# Needs libsimde-dev, and a Python ($PYTHON) with Cython, setuptools and the test extra.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$(command -v "${PYTHON:-python}")
[[ $python = /* ]] || python=$PWD/$python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r setup.py pyproject.toml README.md LICENSE cython_src tlmpi analysis tests "$scratch"
cd "$scratch"
rm -f tlmpi/*.so
export PYTHONPATH=$scratch:$scratch/analysis TLMPI_KERNEL=avx512
TLMPI_STAND_INS=1 "$python" setup.py build_ext --inplace > build.log 2>&1 || { tail -n 40 build.log; exit 1; }
"$python" -W error -c 'from tlmpi.batch import kernel_path; assert kernel_path() == "avx512"'
"$python" -m pytest -q tests/batch tests/observables/test_segments.py -k "bits or time_order or self_check"
