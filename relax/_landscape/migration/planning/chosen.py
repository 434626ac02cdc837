"""The one hop that a user asks for, by the place to which the defect goes."""

from collections.abc import Sequence

import numpy as np

from ...._defects.configuration import SAME_CENTRE
from ...._defects.points import Points
from ....potentials._interface import Array
from .exchanges import exchange_with
from .plan import HopPlanner, check_distance
from .planned_hop import PlannedHop
from .states import States

_NEAR_ENOUGH = 0.35  # In mean spacings between ions. A place that is this near to a site names that site.


def chosen_hops(states: States, fixed: Points, to: Sequence[float]) -> list[PlannedHop]:
    """Each distinct way from the first state to the site at `to`, in fractions of the host's cell."""
    host = states.host
    start = states.original(0)
    place = host.given_cell.cartesian_positions(np.array(to))
    where = "(" + ", ".join(f"{fraction:g}" for fraction in to) + ")"
    check_distance(host, float(np.linalg.norm(place - start.position)), advice="choose a hop")
    radius = _NEAR_ENOUGH * host.spacing

    if states.is_vacancy:
        for site in Points.near(host.atoms, place[None], radius).positions:
            if exchanges := exchange_with(states, 0, fixed, site):
                return exchanges
    nearby = states.images_near(place, radius)
    if not nearby:
        raise ValueError(f"The defect has no site at {where}. {_nearest_site(states, place)}")
    ends = [end for end in nearby if end.distance_to(nearby[0]) < SAME_CENTRE]
    reach = max(start.distance_to(end) for end in ends)
    hops, blocked = HopPlanner(states, reach, any_knock_on=False, fixed=fixed).hops_between(start, ends)
    if hops:
        return hops
    if blocked:
        raise ValueError(f"The way to {where} leads through an ion, so it is no single hop.")
    raise ValueError(f"There is no hop to {where}, since the defect or one of its fixed members is there.")


def _nearest_site(states: States, place: Array) -> str:
    """A sentence with the site of the defect that is nearest to a `place` (3,)."""
    radius = states.host.spacing
    while not (images := states.images_near(place, radius)):
        radius *= 2
    fractions = states.host.given_cell.scaled_positions(images[0].position)
    return f"The nearest is at ({', '.join(f'{fraction:z.3f}' for fraction in fractions)})."
