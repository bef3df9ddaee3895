"""Builds the kernels. All other metadata is in pyproject.toml."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

HEADERS = sorted(str(path) for path in Path("cython_src").glob("*") if path.suffix != ".pyx")
# These follow the user's CFLAGS, and undo -ffast-math and -Ofast: with those a seed would give
# other bits, and linking would make the whole process flush tiny numbers to zero.
EXACT = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off"]
# For tools/try_avx512.sh alone: such a kernel is slow.
STAND_INS = ["-DTLMPI_STAND_INS", "-O1", "-g0", "-Wno-psabi"] * ("TLMPI_STAND_INS" in os.environ)


def kernel(name: str) -> Extension:
    # No -march flag: the wide loops carry their own target attributes and are chosen at run time.
    return Extension(
        f"tlmpi._{name}",
        [f"cython_src/_{name}.pyx"],
        depends=HEADERS,
        include_dirs=["cython_src", numpy.get_include()],
        library_dirs=[str(Path(numpy.__file__).parent / "random" / "lib")],
        libraries=["npyrandom", "m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[*EXACT, *STAND_INS],
        extra_link_args=EXACT,
    )


setup(
    ext_modules=cythonize(
        [kernel("dynamics"), kernel("counting")],
        build_dir="build",
        include_path=["cython_src"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    )
)
