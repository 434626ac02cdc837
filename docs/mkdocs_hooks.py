"""Show mkdocstrings the source as it is installed, with potentials/ and structures/ inside relax/.

It reads the source without importing it, so it cannot follow the finder that `relax` uses in a checkout.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority

CHECKOUT = Path(__file__).parent.parent
STAGE = TemporaryDirectory()  # It is removed when MkDocs exits.


@event_priority(100)  # Before mkdocstrings reads its own settings.
def on_config(config: MkDocsConfig) -> None:
    """Copy the source afresh for each build, so that `mkdocs serve` follows edits."""
    package = Path(STAGE.name) / "relax"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(CHECKOUT / "relax", package)
    for name in ("potentials", "structures"):
        shutil.copytree(CHECKOUT / name, package / name)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [STAGE.name]
