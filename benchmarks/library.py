"""Which bundled hosts each bundled model keeps stable: the table in docs/reference/bundled.md."""

import warnings

from benchmarks._table import print_table
from relax import prepare_host
from relax._base.crystals import symmetry
from relax.potentials import bundled_models, load
from relax.structures import crystal
from relax.structures._interface import bundled_hosts


def outcome(host: str, model: str) -> tuple[str, str]:
    """What becomes of a host under a model, and the change of its volume."""
    atoms = crystal(host)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            prepared = prepare_host(atoms, load(model))
    except ValueError as error:
        return f"fails: {error}", "–"
    before, after = symmetry(atoms).symbol, symmetry(prepared.atoms).symbol
    words = [f"becomes {after}"] * (after != before) + ["unstable"] * (not prepared.properties.stable)
    relaxed = prepared.atoms  # A soft mode may have given it a larger cell.
    growth = relaxed.cell.volume / len(relaxed) / (atoms.cell.volume / len(atoms)) - 1
    return ", ".join(words) or "stable", f"{growth:+z.1%}"


def main() -> None:
    rows = [
        (model, host, *outcome(host, model))
        for model in bundled_models()
        for host in bundled_hosts()
        if set(crystal(host).symbols) <= set(load(model).species)
    ]
    print_table("Bundled hosts under bundled models", ("Model", "Host", "Outcome", "Volume change"), rows)


if __name__ == "__main__":
    main()
