import numpy as np
from numpy.typing import NDArray

from tlmpi.arrays import IntArray, Words
from tlmpi.physics.starts import Walk

class Walker:
    def __init__(self, walk: Walk, first_planes: list[int], L: int) -> None: ...
    def draw(self, rows: Words, first: int, stop: int, key: Words, skipped: int) -> bool: ...

class StepwiseWalker(Walker): ...
class CountedWalker(Walker): ...

def draw_rows(
    rows: Words,
    first: int,
    stop: int,
    length: int,
    amounts: Words,
    free: bool,
    key: Words,
    skipped: int,
) -> None: ...
def transpose(
    state: Words, rows: Words, first: int, stop: int, to_rows: bool, instruction_set: str
) -> None: ...
def count(
    rows: Words, length: int, starts: IntArray, width: int, bins: int, instruction_set: str
) -> NDArray[np.int32]: ...
def add_rows(
    rows: Words, lanes: int, length: int, starts: IntArray, instruction_set: str
) -> tuple[IntArray, IntArray]: ...
def add_flows(
    flows: IntArray, powers: IntArray, histograms: IntArray, digit: int, coarser: int
) -> None: ...
def add_cross_spectra(
    total: NDArray[np.complex128],
    later: NDArray[np.complex128],
    earlier: NDArray[np.complex128],
    instruction_set: str,
) -> None: ...
def add_segment_spectra(
    sums: NDArray[np.complex128],
    ends: NDArray[np.int32],
    count: int,
    step: int,
    bins: int,
    turns: NDArray[np.complex128],
    scratch: NDArray[np.float64],
    instruction_set: str,
) -> None: ...
