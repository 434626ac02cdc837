"""The tables and sentences that sum up a migration."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.crystals import direction_text
from ..._base.tables import Column, Table
from ..._defects.results.digits import energy_text, error_text, with_error_text
from .hop_result import Hop
from .network import Network

_TEMPERATURE = 1000.0  # K, at which diffusion in solids is commonly measured.
_WORTH_TELLING = (
    0.1  # The relative change in D from which the summary says that the weights are not harmonic.
)


def hop_table(hops: Sequence[Hop]) -> Table:
    """One row per hop. Columns that say nothing are left out."""
    are_all_direct = all(hop.mechanism == "direct" for hop in hops)
    columns = {
        Column("Hop"): [str(number) for number in range(1, len(hops) + 1)],
        Column("From", align="left"): [hop.start for hop in hops],
        Column("To", align="left"): [hop.end for hop in hops],
        Column("Mechanism", align="left"): ["" if are_all_direct else hop.mechanism for hop in hops],
        Column("Distance", "Å"): [f"{hop.distance:.3f}" for hop in hops],
        Column("Direction", align="left"): [direction_cell(hop) for hop in hops],
        Column("From fixed", "Å"): [_separations_text(hop) for hop in hops],
        Column("Multiplicity"): [_multiplicity_text(hop) for hop in hops],
        Column("Barrier", "eV"): [energy_text(hop.barrier, hop.error) or "failed" for hop in hops],
        Column("Reverse", "eV"): [energy_text(hop.reverse_barrier, hop.error) for hop in hops],
        Column("Error", "eV"): [error_text(hop.error) for hop in hops],
        Column("Uncorrected", "eV"): [_uncorrected_text(hop) for hop in hops],
        Column("Frequency", "THz"): [_frequency_text(hop.attempt_frequency) for hop in hops],
        Column("Way down"): ["forks" if hop.outcome == "forked" else "" for hop in hops],
    }
    rows = list(zip(*columns.values(), strict=True))
    return Table(list(columns), rows).without_empty_columns()


def direction_cell(hop: Hop) -> str:
    """Such as "[110]", or nothing for a rotation."""
    return "" if hop.direction is None else direction_text(hop.direction)


def largest_error(hops: Sequence[Hop]) -> float | None:
    """That of any hop in eV, which stands for the errors of the energies in the network."""
    return max((hop.error for hop in hops if hop.error is not None), default=None)


def diffusion_lines(
    network: Network | None, hops: Sequence[Hop], missing: Sequence[str], refusal: str
) -> list[str]:
    """The diffusivity, its activation energy and the percolation barriers, and what they lack."""
    if network is None:
        return [refusal or "Beside a fixed defect there is no long-range diffusivity."]
    barriers = network.percolation_barriers()
    n_dimensions = sum(math.isfinite(barrier) for barrier in barriers)
    lacking = "; ".join(missing)
    if n_dimensions == 0 and missing:
        return [f"There is no diffusivity, for lack of a rate for {lacking}."]
    if n_dimensions == 0:
        return ["These hops do not cross the crystal, so they give no diffusivity."]

    error = largest_error(hops)
    largest_first = sorted(np.linalg.eigvalsh(network.diffusivity(_TEMPERATURE)), reverse=True)
    diffusivities = ", ".join(f"{value:.2e}" for value in largest_first[:n_dimensions])
    activation = with_error_text(network.activation_energy(_TEMPERATURE), error)
    thresholds = [energy_text(barrier, error) if math.isfinite(barrier) else "none" for barrier in barriers]
    lines = [
        f"Principal diffusivities of the defect at {_TEMPERATURE:g} K: {diffusivities} cm²/s "
        "(not tracer coefficients)",
        f"Effective activation energy there: {activation}",
        f"Percolation barriers in 1, 2 and 3 dimensions: {', '.join(thresholds)} eV",
    ]
    harmonic = np.trace(network.harmonic().diffusivity(_TEMPERATURE))
    if not math.isclose(harmonic, sum(largest_first), rel_tol=_WORTH_TELLING):
        lines.append(
            "Nearly flat wells or saddles count by their real energy profiles. Harmonic frequencies alone "
            f"would give {harmonic / sum(largest_first):.2g} times this diffusivity."
        )
    if missing:
        lines.append(f"These lack {lacking}.")
    return lines


def profile_text(hop: Hop) -> str:
    """The energies of a hop's saddles and of the minima between them, such as "saddle 0.63, i2 0.54, ..."."""
    assert hop.path is not None
    first_saddle, *later_saddles = hop.path.saddles
    minima = hop.path.minima_on_the_way
    names = hop.via or ["minimum"] * len(minima)
    parts = [f"saddle {energy_text(first_saddle.energy, hop.error)}"]
    for name, minimum, saddle in zip(names, minima, later_saddles, strict=True):
        parts.append(f"{name} {energy_text(minimum.energy, hop.error)}")
        parts.append(f"saddle {energy_text(saddle.energy, hop.error)}")
    return ", ".join(parts)


def _separations_text(hop: Hop) -> str:
    return " to ".join(f"{separation:.2f}" for separation in hop.separations)


def _multiplicity_text(hop: Hop) -> str:
    return f"{hop.multiplicity} × {hop.routes}" if hop.routes > 1 else str(hop.multiplicity)


def _uncorrected_text(hop: Hop) -> str:
    return "" if hop.uncorrected_barrier is None else f"{hop.uncorrected_barrier:z.3f}"


def _frequency_text(frequency: float) -> str:
    """Two decimals, or two significant digits where those would show too little."""
    if math.isnan(frequency):
        return ""
    return f"{frequency:.2f}" if frequency >= 0.1 else f"{frequency:.2g}"
