"""The shell of a polarisable ion."""

from dataclasses import dataclass

from .validation import positive, real


@dataclass(frozen=True)
class Shell:
    """The shell of a polarisable ion.

    At a distance r from its core it has the energy spring·r²/2 + quartic·r⁴/24.

    Attributes:
        charge: The shell's charge in e. The core has the rest of the ion's.
        spring: In eV/Å².
        quartic: In eV/Å⁴. It must not be negative.
    """

    charge: float
    spring: float
    quartic: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "charge", real(self.charge, "A shell's charge"))
        object.__setattr__(self, "spring", positive(self.spring, "A shell's spring"))
        object.__setattr__(self, "quartic", real(self.quartic, "A shell's quartic spring"))
        if self.quartic < 0:
            raise ValueError(f"A shell's quartic spring must not be negative, but is {self.quartic:g}.")
