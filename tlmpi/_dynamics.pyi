from typing import Any

from tlmpi.arrays import Array, IntArray, Words

GATE_NEVER: int
GATE_ALWAYS: int
SMALLEST_TILE: int

def available(name: str) -> bool: ...
def stream_seed(key: Words, c0: int, c1: int, c2: int, c3: int) -> list[int]: ...

class Ring:
    state: Words
    spare: Words
    offsets: IntArray
    tiles: int
    meetings: int
    trace: list[tuple[str, int, Any]] | None
    def __init__(
        self,
        state: Words,
        spare: Words,
        L: int,
        lanes: int,
        m: int,
        words: int,
        moves: IntArray,
        rates: Array,
        tile: int,
        shifts: bool,
        key: Words,
        path: str,
    ) -> None: ...
    def advance(self, first_epoch: int, epochs: int, duration: float) -> None: ...
    def begin(self, epoch: int, duration: float) -> None: ...
    def sweep(self, first: int, stop: int) -> None: ...
    def finish(self) -> None: ...
