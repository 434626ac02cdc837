"""`minim-relax list`: the bundled hosts and models, and the sites and voids of a host."""

import textwrap
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ase import Atoms

from .._base.crystals import symmetry
from .._base.tables import Column, Table
from ..potentials import bundled_models, load
from ..structures import Site, sites
from ..structures._interface import LABELS, bundled_hosts, elemental_hosts, voids
from .console import Console, Status
from .inputs import models_for, read_host

Listing = tuple[str, dict[str, Any]]
"""A list as text, and as data for JSON."""


def run(arguments: Namespace, console: Console) -> Status:
    match arguments.what:
        case []:
            parts = [_hosts(), _models()]
        case ["hosts"]:
            parts = [_hosts()]
        case ["models"]:
            parts = [_models()]
        case ["sites" | "voids" as what]:
            raise ValueError(f"Name the host whose {what} to list, as in: minim-relax list {what} m-ZrO2.")
        case ["voids", host]:
            parts = [_voids(read_host(host, arguments)[0])]
        case ["sites", host] | [host]:
            parts = [_sites(read_host(host, arguments)[0])]
        case _:
            raise ValueError(
                f"Cannot list {' '.join(arguments.what)!r}: ask for hosts, models, sites or voids."
            )
    data = {key: value for _, part in parts for key, value in part.items()}
    console.result("\n\n".join(text for text, _ in parts), data)
    return Status.SUCCESS


def _table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return Table([Column(heading, align="left") for heading in headings], rows).text()


def _hosts() -> Listing:
    hosts = [
        {"name": name, "description": host.description, "sites": list(host.sites), "source": host.source}
        for name, host in bundled_hosts().items()
    ]
    rows = [(host["name"], " ".join(host["sites"]), host["description"]) for host in hosts]
    others = textwrap.fill(f"Elements, from ase.build.bulk: {' '.join(elemental_hosts())}", 100)
    text = f"{_table(('Host', 'Sites', 'Description'), rows)}\n\n{others}"
    return text, {"hosts": hosts, "elements": list(elemental_hosts())}


def _models() -> Listing:
    models = []
    rows = []
    for name in bundled_models():
        model = load(name)
        species = sorted(model.species)
        shells = sorted(model.shells)
        models.append({"name": name, "species": species, "shells": shells, "source": model.source})
        lines = textwrap.wrap(" ".join(species), 72) + textwrap.wrap(model.source or "", 72)
        rows.append((name, "shell" if model.shells else "rigid", lines[0]))
        rows += [("", "", line) for line in lines[1:]]
    return _table(("Model", "Ions", "Elements and source"), rows), {"models": models}


def _voids(host: Atoms) -> Listing:
    found = voids(host)
    rows = [(" ".join(f"{x:9.6f}" for x in void.position), f"{void.clearance:.3f}") for void in found]
    return _table(("Fractional position", "Nearest ion (Å)"), rows), {"voids": list(map(asdict, found))}


def _sites(host: Atoms) -> Listing:
    group = symmetry(host)
    fractional = host.get_scaled_positions(wrap=False)
    found = sites(host)
    models = models_for(host)
    headings = ("Site", "Element", "Index", "In cell", "Wyckoff", "Coordination", "Fractional position")
    rows = [
        (
            site.label,
            site.ion_type,
            site.index,
            site.multiplicity,
            site.wyckoff,
            site.coordination,
            " ".join(f"{x:z7.4f}" for x in fractional[site.index]),
        )
        for site in found
    ]
    lines = [
        f"{host.get_chemical_formula('metal')}, space group {group.symbol} ({group.number})",
        "",
        _table(headings, rows),
        "",
        *_shared_labels(host, found),
        f"Bundled models with these elements: {', '.join(models) or 'none'}",
    ]
    return "\n".join(lines), {
        "space_group": group.symbol,
        "space_group_number": group.number,
        "cell": host.cell.array.tolist(),
        "sites": [asdict(site) | {"position": fractional[site.index].tolist()} for site in found],
        "models": models,
    }


def _shared_labels(host: Atoms, found: Sequence[Site]) -> list[str]:
    """A line for each site whose atoms have several labels in the host's file."""
    if LABELS not in host.arrays:
        return []
    lines = []
    for site in found:
        labels = list(dict.fromkeys(str(host.arrays[LABELS][index]) for index in site.indices))
        if len(labels) > 1:
            lines.append(f"{', '.join(labels)} are labels of one site.")
    return lines
