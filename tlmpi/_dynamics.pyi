from typing import Any

from tlmpi.arrays import Array, IntArray, Words

GATE_NEVER: int
GATE_ALWAYS: int
TASKS: tuple[str, ...]
SMALLEST_TILE: int
TILE_WORDS: int
MOST_PAIRED_MOVES: int
MOST_WAVE_EVENTS: int

def available(name: str) -> bool: ...
def stream_seed(key: Words, c0: int, c1: int, c2: int, c3: int) -> list[int]: ...

class Moves:
    def __init__(
        self, rows: IntArray, rates: Array, lanes: int, m: int, words: int, paired: bool
    ) -> None: ...

class Ring:
    state: Words
    spare: Words
    offsets: IntArray
    tiles: int
    meetings: int
    trace: list[tuple[str, int, Any]] | None
    timing: bool
    seconds: list[float]
    def __init__(
        self,
        state: Words,
        spare: Words,
        L: int,
        moves: Moves,
        tile: int,
        key: Words,
        path: str,
    ) -> None: ...
    def advance(self, first_epoch: int, epochs: int, duration: float, shift_every: int) -> None: ...
    def begin(self, epoch: int, duration: float, shift_every: int) -> None: ...
    def sweep(self, first: int, stop: int) -> None: ...
    def finish(self) -> None: ...

class Waves:
    tiles: int
    extra_rounds: int
    def __init__(self, ring: Ring, moves: Moves) -> None: ...
    def advance(self, first_epoch: int, epochs: int, duration: float, shift_every: int) -> None: ...
    def begin(self, epoch: int, duration: float, shift_every: int) -> None: ...
    def sweep(self, first: int, stop: int) -> None: ...
    def close(self, first: int, stop: int) -> None: ...
    def finish(self) -> None: ...
