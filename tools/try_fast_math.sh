#!/bin/bash
# Build a copy of the kernel with -Ofast and -ffast-math, by each compiler named (default: cc).
# It must give the stored bits, and leave the process's tiny numbers alone.
# Needs a Python ($PYTHON) with Cython, setuptools and the test extra.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$(command -v "${PYTHON:-python}")
[[ $python = /* ]] || python=$PWD/$python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r setup.py pyproject.toml README.md LICENSE cython_src tlmpi analysis tests "$scratch"
cd "$scratch"
export PYTHONPATH=$scratch:$scratch/analysis
for compiler in "${@:-cc}"; do
    rm -f tlmpi/*.so
    CC=$compiler CFLAGS="-Ofast -ffast-math -g0" "$python" setup.py build_ext --inplace --force \
        > build.log 2>&1 || { tail -n 40 build.log; exit 1; }
    "$python" -c 'import sys, tlmpi._counting, tlmpi._dynamics; assert sys.float_info.min / 2 > 0'
    "$python" -m pytest -q tests/batch tests/storage/test_files.py -k "bits or time_order or self_check"
done
