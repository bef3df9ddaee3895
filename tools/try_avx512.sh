#!/bin/bash
# Run the kernel's tests on the source of its AVX-512 loops, on a CPU that has only AVX2.
# A copy of the kernel is built with stand-ins for the intrinsics: see cython_src/stand_ins.h.
# Needs libsimde-dev, and a Python ($PYTHON) with Cython, setuptools and the test extra.
set -euo pipefail
source "$(dirname "$0")/scratch_copy.sh"
export TLMPI_KERNEL=avx512
TLMPI_STAND_INS=1 build_kernel
"$python" -W error -c 'from tlmpi.batch import choose_instruction_set; assert choose_instruction_set() == "avx512"'
"$python" -m pytest -q tests/batch tests/observables/test_segments.py -k "bits or time_order or self_check"
