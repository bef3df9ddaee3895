#!/bin/bash
# Build a copy of the kernel with -Ofast and -ffast-math, by each compiler named (default: cc).
# It must give the stored bits, and leave the process's tiny numbers alone.
# Needs a Python ($PYTHON) with Cython, setuptools and the test extra.
set -euo pipefail
source "$(dirname "$0")/scratch_copy.sh"
for compiler in "${@:-cc}"; do
    CC=$compiler CFLAGS="-Ofast -ffast-math -g0" build_kernel
    "$python" -c 'import sys, tlmpi._counting, tlmpi._dynamics; assert sys.float_info.min / 2 > 0'
    "$python" -m pytest -q tests/batch tests/storage/test_files.py -k "bits or time_order or self_check"
done
