"""Which ions are cations and which anions, so that a survey puts neither on a site of the other."""

import numpy as np

from ..._base.crystals import element_of, ion_types
from ..._hosts.host import Host

_ANIONS = frozenset({"N", "O", "F", "S", "Cl", "Se", "Br", "I"})
# These are found on the sites of either, as H on O in zinc oxide and C on N in gallium nitride.
_OF_EITHER_SIGN = frozenset({"H", "B", "C", "Si", "P", "Ge", "As", "Sb", "Te", "He", "Ne", "Ar", "Kr", "Xe"})


def are_opposite(host: Host, one: str, other: str) -> bool:
    """Whether, in this host, one of two ion types is a cation and the other an anion."""
    return _sign(host, one) * _sign(host, other) < 0


def _sign(host: Host, ion_type: str) -> int:
    """That of the ion's charge. Without charges, the elements decide, if the host is a salt."""
    charge = host.engine.species.charge
    own = set(ion_types(host.atoms))
    if any(charge([name]) for name in own):
        return int(np.sign(charge([ion_type])))
    element = element_of(ion_type)
    if element in _OF_EITHER_SIGN or _ANIONS.isdisjoint(map(element_of, own)):
        return 0
    return -1 if element in _ANIONS else 1
