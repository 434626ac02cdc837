"""The restart file: versioned JSON, written atomically."""

import base64
import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from ase.optimize import RestartError

from ..._base import write_text

FORMAT = "minim-relax-restart"
VERSION = 1
_ADVICE = "It was left as it is: delete it, or give another name."


def write_restart(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Write nested dictionaries and lists of numbers, text and float arrays, bit for bit."""
    encoded = _encode(content)
    document = {"format": FORMAT, "version": VERSION, "checksum": _checksum(encoded), "content": encoded}
    write_text(path, json.dumps(document) + "\n")


def read_restart_for(path: str | os.PathLike[str], task: str, system: dict[str, Any]) -> dict[str, Any]:
    """`read_restart`, which also refuses a file of another task ("minimum", "saddle", "path") or system."""
    content = read_restart(path)
    if (found := content.get("task", "minimum")) != task:
        raise RestartError(f"The restart file {path} is of a search for a {found}, not a {task}. {_ADVICE}")
    if content["system"] != system:
        raise RestartError(f"The restart file {path} belongs to other atoms or another filter. {_ADVICE}")
    return content


def read_restart(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a restart file. Raises RestartError if it is damaged, foreign or too new."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise RestartError(f"Could not decode the restart file {path} as JSON. {_ADVICE}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise RestartError(f"Could not decode the restart file {path}, which MINIM did not write. {_ADVICE}")
    if document.get("version") != VERSION:
        raise RestartError(
            f"The restart file {path} has version {document.get('version')!r}, and this minim-relax reads "
            f"version {VERSION}. It was left as it is: upgrade minim-relax, or give another name."
        )
    if not isinstance(document.get("content"), dict) or document.get("checksum") != _checksum(
        document["content"]
    ):
        raise RestartError(f"Could not decode the restart file {path}, which is damaged. {_ADVICE}")
    content: dict[str, Any] = _decode(document["content"])
    return content


def _checksum(encoded: object) -> int:
    return zlib.crc32(json.dumps(encoded, sort_keys=True).encode())


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {
            "shape": list(value.shape),
            "float64": base64.b64encode(value.astype("<f8").tobytes()).decode(),
        }
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "float64" in value:
        return np.frombuffer(base64.b64decode(value["float64"]), "<f8").astype(float).reshape(value["shape"])
    if "number" in value:
        return float(value["number"])
    return {key: _decode(item) for key, item in value.items()}
