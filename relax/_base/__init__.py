"""What every folder may use: encodings, atomic writes, a guard on memory, and the number of BLAS threads."""

from .encodings import decode_text
from .files import (
    atomic_path,
    flush_to_disk,
    naming_failures,
    remove_temporaries,
    temporary_path,
    unused_path,
    write_text,
)
from .memory import TooLargeError, memory_limit, require_memory
from .notes import Note, NoteKind
from .progress import JobProgress, Progress
from .tables import Column, Table
from .threads import allow_blas_threads, one_thread, threads_for

__all__ = [
    "Column",
    "JobProgress",
    "Note",
    "NoteKind",
    "Progress",
    "Table",
    "TooLargeError",
    "allow_blas_threads",
    "atomic_path",
    "decode_text",
    "flush_to_disk",
    "memory_limit",
    "naming_failures",
    "one_thread",
    "remove_temporaries",
    "require_memory",
    "temporary_path",
    "threads_for",
    "unused_path",
    "write_text",
]
