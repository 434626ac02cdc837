"""`minim-relax plot`: figures from saved files."""

import contextlib
import re
from argparse import Namespace
from pathlib import Path

from .. import report
from .._base import atomic_path
from .._base.stored import RESULT_FILE
from .._defects.folders import FIGURE_FORMATS
from .._jobs import created
from . import output
from .console import Console, Status
from .inputs import given

_FORMATS = (".pdf", ".png", ".svg", ".eps", ".tif", ".tiff")
_OPTIONS = {"convergence": ("x", "labels", "reference"), "neighbourhood": ("radius", "view", "scale")}


def run(arguments: Namespace, console: Console) -> Status:
    kind = arguments.kind or _natural_kind(arguments)
    for other, options in _OPTIONS.items():
        for option in given(arguments, *options):
            if other != kind:
                raise ValueError(f"--{option} applies to --kind {other}, not to --kind {kind}.")
    if kind != "convergence" and len(arguments.files) > 1:
        raise ValueError(f"--kind {kind} plots one result, and {len(arguments.files)} were given.")
    paths = [path for out in arguments.out or [Path()] for path in _targets(out, kind)]
    if not arguments.overwrite:
        output.refuse_existing(paths)
    draw = getattr(report, "plot_size_series" if kind == "series" else f"plot_{kind}")
    figure = draw(*arguments.files, **given(arguments, "title", *_OPTIONS.get(kind, ())))
    with contextlib.ExitStack() as stack:
        for path in paths:
            stack.enter_context(created(path.parent))
            figure.savefig(stack.enter_context(atomic_path(path)), format=path.suffix[1:].lower())
    files = [str(path) for path in paths]
    console.result(f"Written: {', '.join(files)}", {"kind": kind, "files": files})
    return Status.SUCCESS


def _natural_kind(arguments: Namespace) -> str:
    """The figure that belongs to a lone survey, migration or size series, and else convergence."""
    path = Path(arguments.files[0])
    if len(arguments.files) > 1 or given(arguments, *_OPTIONS["convergence"]):
        return "convergence"
    for file in (path, path / RESULT_FILE, path / "survey.json", path / "migration.json"):
        if file.is_file():
            with file.open("rb") as stream:
                named = re.search(rb'"minim-relax-(series|survey|migration)"', stream.read(200))
            return named[1].decode().replace("survey", "binding") if named else "convergence"
    return "convergence"


def _targets(out: Path, kind: str) -> list[Path]:
    """The file named, or a PDF and a PNG in the folder named."""
    if out.is_dir() or not out.suffix:
        return [out / f"{kind}.{suffix}" for suffix in FIGURE_FORMATS]
    if out.suffix.lower() not in _FORMATS:
        raise ValueError(
            f"Cannot write a figure as {out.name}: end the name with one of {', '.join(_FORMATS)}."
        )
    return [out]
