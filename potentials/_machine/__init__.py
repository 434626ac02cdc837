"""Care for the machine: encodings, atomic writes, a guard on memory, and the number of BLAS threads."""

from .encodings import decode_text
from .files import atomic_path, remove_temporaries, temporary_path, write_text
from .memory import TooLargeError, memory_limit, require_memory
from .threads import allow_blas_threads, one_thread, threads_for

__all__ = [
    "TooLargeError",
    "allow_blas_threads",
    "atomic_path",
    "decode_text",
    "memory_limit",
    "one_thread",
    "remove_temporaries",
    "require_memory",
    "temporary_path",
    "threads_for",
    "write_text",
]
