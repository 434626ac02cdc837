"""Energies as text, with the digits that their errors support."""

import math

AT_THIS_SIZE = "These are the energies at this size. Their distance from the dilute limit was not estimated."


def decimals(error: float | None, most: int) -> int:
    """Those that reach the first significant digit of an `error` in eV, but no more than `most`."""
    if not error:
        return most
    if math.isinf(error):
        return 1
    return min(max(-math.floor(math.log10(error)), 0), most)


def energy_text(energy: float | None, error: float | None, most: int = 3) -> str:
    """Such as "9.154" for an error of 0.005; nothing for an energy that is not known."""
    return "" if energy is None or math.isnan(energy) else f"{energy:z.{decimals(error, most)}f}"


def error_text(error: float | None, most: int = 3) -> str:
    """The error to the last digit of its energy. It is rounded up, so that it never reads as zero."""
    if error is None or math.isinf(error):
        return "" if error is None else "unknown"
    scale = 10 ** decimals(error, most)
    in_last_digit = max(math.ceil(round(error * scale, 6)), 1)  # Round-off must not turn 0.07 into 0.08.
    return energy_text(in_last_digit / scale, error, most)


def with_error_text(energy: float, error: float | None, most: int = 3) -> str:
    """Such as "9.154 ± 0.005 eV", or the energy alone if it has no error."""
    margin = "" if error is None else f" ± {error_text(error, most)}"
    return f"{energy_text(energy, error, most)}{margin} eV"


def counted(number: int, noun: str) -> str:
    """Such as "1 note" and "2 notes"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
