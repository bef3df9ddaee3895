"""The one driver of the kernel, and the choice of its instruction set."""

from tlmpi.batch.driver import Batch, buffer_words
from tlmpi.batch.instruction_sets import kernel_path, kernel_paths

__all__ = ["Batch", "buffer_words", "kernel_path", "kernel_paths"]
