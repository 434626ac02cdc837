"""Limited-memory BFGS updates on top of an approximate inverse Hessian."""

from ..problem import Array, Operator

# The pairs may hold this many numbers (48 MB), within two limits on their count.
_MOST_STORED_NUMBERS = 6_000_000
_FEWEST_PAIRS = 8
_MOST_PAIRS = 60
_LEAST_CURVATURE = 0.2  # Powell's floor on the curvature along a step, as a share of the model's.


class Secant:
    """The L-BFGS model.

    Attributes:
        pairs: Each step s (n,) with its change of gradient y (n,), newest last.
    """

    def __init__(self) -> None:
        self.pairs: list[tuple[Array, Array]] = []

    def learn(self, s: Array, y: Array, expected: Array) -> bool:
        """Add a pair, and say whether it had to be damped. `expected` is the y that the model predicted.

        Where the function is flat or concave, Powell's damping keeps the model positive definite and
        makes its next step along s five times longer.
        """
        measured = float(s @ y)
        modelled = float(s @ expected)
        is_damped = measured < _LEAST_CURVATURE * modelled
        if is_damped:
            share = (1 - _LEAST_CURVATURE) * modelled / (modelled - measured)
            y = share * y + (1 - share) * expected
        if s @ y > 0:
            kept = min(max(_MOST_STORED_NUMBERS // (2 * s.size), _FEWEST_PAIRS), _MOST_PAIRS)
            self.pairs.append((s, y))
            del self.pairs[:-kept]
        return is_damped

    def solve(self, g: Array, base: Operator, rescale: bool) -> Array:
        """The updated inverse times g (n,), by Nocedal's two loops.

        `base` is the inverse before any update. With `rescale`, its scale is fitted to the last pair.
        """
        weights = []
        for s, y in reversed(self.pairs):
            weight = (s @ g) / (s @ y)
            g = g - weight * y
            weights.append(weight)
        z = base(g)
        if rescale and self.pairs:
            s, y = self.pairs[-1]
            modelled = y @ base(y)
            if modelled > 0:
                z = (s @ y) / modelled * z
        for (s, y), weight in zip(self.pairs, reversed(weights), strict=True):
            z = z + (weight - (y @ z) / (s @ y)) * s
        return z
