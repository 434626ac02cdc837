"""Find a model in the bundled library or in a file."""

import os
from pathlib import Path

from ._formats.text import read_text
from ._formats.toml import read_toml
from ._model import ForceField
from ._validation import shown, suggestion

_LIBRARY = Path(__file__).parent / "library"


def bundled_models() -> tuple[str, ...]:
    """The names that `load` knows."""
    return tuple(sorted(path.stem for path in _LIBRARY.glob("*.toml")))


def load(name_or_path: str | os.PathLike[str]) -> ForceField:
    """Return a bundled model, or read one from a file."""
    path = _locate(name_or_path)
    return read_toml(read_text(path), path)


def _locate(name_or_path: str | os.PathLike[str]) -> Path:
    if not isinstance(name_or_path, str | os.PathLike):
        raise TypeError(f"A model is given by its name or a file's path, not by {shown(name_or_path)}.")
    if isinstance(name_or_path, str):
        if name_or_path.lower() in bundled_models():
            return _LIBRARY / f"{name_or_path.lower()}.toml"
        looks_like_path = any(mark in name_or_path for mark in (".", "/", os.sep))
        if not looks_like_path and not os.path.lexists(name_or_path):
            raise ValueError(
                f"There is no bundled model or file named {shown(name_or_path)}"
                + suggestion(name_or_path, bundled_models())
            )
    return Path(os.path.expanduser(name_or_path))
