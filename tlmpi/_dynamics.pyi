from typing import Any

from tlmpi.arrays import Array, IntArray, Words

GATE_NEVER: int
GATE_ALWAYS: int
TASKS: tuple[str, ...]
SMALLEST_TILE: int
TILE_WORDS: int
MOST_PAIRED_MOVES: int
MOST_WAVE_EVENTS: int

def available(instruction_set: str) -> bool: ...
def stream_seed(key: Words, c0: int, c1: int, c2: int, c3: int) -> list[int]: ...

class Moves:
    def __init__(
        self,
        rows: IntArray,
        rates: Array,
        lanes: int,
        m: int,
        words: int,
        paired: bool,
        circuit: int = 0,
        span: int = 1,
        flows: int = 0,
    ) -> None: ...

class Mover:
    tiles: int

class Ring(Mover):
    state: Words
    spare: Words
    offsets: IntArray
    flows: IntArray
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
        instruction_set: str,
        first_slab: int,
        slabs: int,
    ) -> None: ...

class Waves(Mover):
    extra_rounds: int
    def __init__(self, ring: Ring, moves: Moves) -> None: ...

class ShortRing(Mover):
    def __init__(self, ring: Ring) -> None: ...

class Epochs:
    timing: bool
    serial_seconds: float
    def __init__(
        self,
        mover: Mover,
        first: int,
        count: int,
        duration: float,
        shift_every: int,
        bounds: list[int],
        first_shift: int = 0,
    ) -> None: ...
    def work(self) -> None: ...
