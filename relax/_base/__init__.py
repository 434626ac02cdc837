"""What every folder may use: encodings, atomic writes, a guard on memory, and the number of BLAS threads."""

from .encodings import decode_text
from .factors import cholesky, indefinite_pivots, inverse_krylov_space, shifted_cholesky, solve_with
from .files import (
    atomic_path,
    flush_to_disk,
    naming_failures,
    remove_temporaries,
    temporary_path,
    unused_path,
    write_text,
)
from .krylov import MISS_PROBABILITY, KrylovResult, Modes, conjugate_gradients, find_negative_curvature, ritz
from .memory import TooLargeError, memory_limit, require_memory
from .notes import Note, NoteKind
from .progress import JobProgress, Progress
from .tables import Column, Table
from .threads import allow_blas_threads, one_thread, threads_for

__all__ = [
    "MISS_PROBABILITY",
    "Column",
    "JobProgress",
    "KrylovResult",
    "Modes",
    "Note",
    "NoteKind",
    "Progress",
    "Table",
    "TooLargeError",
    "allow_blas_threads",
    "atomic_path",
    "cholesky",
    "conjugate_gradients",
    "decode_text",
    "find_negative_curvature",
    "flush_to_disk",
    "indefinite_pivots",
    "inverse_krylov_space",
    "memory_limit",
    "naming_failures",
    "one_thread",
    "remove_temporaries",
    "require_memory",
    "ritz",
    "shifted_cholesky",
    "solve_with",
    "temporary_path",
    "threads_for",
    "unused_path",
    "write_text",
]
