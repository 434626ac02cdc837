"""In a checkout, potentials/ and structures/ lie beside relax/. Once installed, they are inside it."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).parent


class _Beside:
    """Finds those two, and none of the other folders that lie there."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in ("relax.potentials", "relax.structures"):
            return PathFinder.find_spec(name, [str(_PACKAGE.parent)])
        return None


def find_folders_beside() -> None:
    """Let them be imported as parts of `relax`, if this is a checkout."""
    if not (_PACKAGE / "potentials").is_dir():
        sys.meta_path.insert(0, _Beside())
