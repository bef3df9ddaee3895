"""What a launch is asked to do, from the command line or from Python."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from tlmpi.config.schema import Config
from tlmpi.observables.loading import Wanted
from tlmpi.paths import settled
from tlmpi.storage.paths import named, stem_of


@dataclass(frozen=True)
class Request:
    config: Config
    output: Path
    threads: int | None = None
    kernel: str | None = None
    checkpoint_every: float | None = None
    walltime: float = math.inf
    overwrite: bool = False
    quiet: bool = False
    observables: tuple[Wanted, ...] = ()  # beside those that the config names


def default_output(config: Config) -> Path:
    return named(settled(os.curdir), stem_of(Path(config.name)), ".h5")
