"""A batch in the kernel's hands, and the choice of the kernel's instruction set."""

from tlmpi.batch.driver import Batch, buffer_words, stream_key
from tlmpi.batch.instruction_sets import choose_instruction_set, usable_instruction_sets

__all__ = [
    "Batch",
    "buffer_words",
    "choose_instruction_set",
    "stream_key",
    "usable_instruction_sets",
]
