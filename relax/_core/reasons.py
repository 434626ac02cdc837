"""Why a run ended, or why its verification is in doubt: a kind of reason, with its data.

The same run may serve atoms, a general function or a fit, and each has its own names for the energy and the
forces. So a reason is put into words only when it is shown, in the `Vocabulary` of whoever shows it. A plain
string serves as a reason that names neither, and for a sentence that the problem itself supplies. It also
serves for the endings that only a search for a saddle has, since that search is offered for atoms alone.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Vocabulary:
    """What the messages call things. The defaults are for atoms.

    Attributes:
        value: What is minimised.
        gradient: Its first derivatives, within a sentence.
        derivatives: The same as a plural noun without an article.
        measure: The number that is compared with the tolerance.
        cures_for_noise: What makes the function smoother and more precise.
        causes_of_nan: What to look for if a value is not finite.
        causes_of_runaway: What to look for if the value falls without end.
    """

    value: str = "the energy"
    gradient: str = "the forces"
    derivatives: str = "forces"
    measure: str = "the largest force"
    cures_for_noise: str = "a tapered cutoff, float64"
    causes_of_nan: str = "coincident atoms, or for variables outside the function's domain"
    causes_of_runaway: str = (
        "a force that nothing balances, or for an attraction with no repulsion at short range"
    )


ATOMS = Vocabulary()


class Reason(ABC):
    """A kind of reason. Each is a frozen dataclass whose fields are its data."""

    @abstractmethod
    def words(self, vocabulary: Vocabulary) -> str:
        """A clause, without a capital or a full stop."""

    def __str__(self) -> str:
        return self.words(ATOMS)


def in_words(reason: Reason | str, vocabulary: Vocabulary) -> str:
    return reason if isinstance(reason, str) else reason.words(vocabulary)


@dataclass(frozen=True)
class WholeMessage(Reason):
    """A caller's own account of the ending, which is shown without the outcome's headline and advice."""

    text: str

    def words(self, vocabulary: Vocabulary) -> str:
        return self.text


# How far the run has come.


@dataclass(frozen=True)
class LargestForce(Reason):
    """`force_error` is the largest difference seen between a force and the slope of the energy."""

    fmax: float
    force_error: float = 0.0

    def words(self, vocabulary: Vocabulary) -> str:
        words = f"{vocabulary.measure} is {self.fmax:.3g}"
        if self.force_error > self.fmax:
            words += f" (forces differ from the slope of {vocabulary.value} by {self.force_error:.1g})"
        return words


@dataclass(frozen=True)
class OutOfSteps(Reason):
    fmax: float
    steps: int

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{vocabulary.measure} is {self.fmax:.3g} after {self.steps} steps"


@dataclass(frozen=True)
class CriterionMet(Reason):
    """One of the four stopping criteria of 1972 holds."""

    name: Literal["imax", "epsx", "epsf", "epsg"]
    limit: float

    def words(self, vocabulary: Vocabulary) -> str:
        match self.name:
            case "imax":
                return f"the iteration number exceeds IMAX = {self.limit}"
            case "epsx":
                return f"the step was shorter than EPSX = {self.limit:g}"
            case "epsf":
                return f"the function changed by less than EPSF = {self.limit:g}"
            case "epsg":
                return f"the gradient norm is at most EPSG = {self.limit:g}"


# What is known of the curvature. Each of these adds to the `reason` for which the run stopped.


@dataclass(frozen=True)
class Verified(Reason):
    reason: Reason
    threshold: float
    is_exact: bool

    def words(self, vocabulary: Vocabulary) -> str:
        bound = f"below -{self.threshold:.1e}" if self.threshold else "negative"
        how = "exactly" if self.is_exact else "iteratively"
        return f"{self.reason.words(vocabulary)}, and no curvature is {bound} (verified {how})"


@dataclass(frozen=True)
class NotChecked(Reason):
    reason: Reason

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{self.reason.words(vocabulary)}; the curvature was not checked"


@dataclass(frozen=True)
class MaybeSaddle(Reason):
    reason: Reason
    doubt: Reason | str

    def words(self, vocabulary: Vocabulary) -> str:
        doubt = in_words(self.doubt, vocabulary)
        return f"{self.reason.words(vocabulary)}, but this may be a saddle point: {doubt}"


@dataclass(frozen=True)
class NegativeCurvature(Reason):
    """The point has `count` negative modes. If it `is_stationary`, they alone deny it convergence."""

    reason: Reason | str
    count: int
    is_lower_bound: bool
    is_stationary: bool

    def words(self, vocabulary: Vocabulary) -> str:
        directions = "1 direction" if self.count == 1 else f"{self.count} directions"
        if self.is_lower_bound:
            directions = f"at least {directions}"
        reason = in_words(self.reason, vocabulary)
        if self.is_stationary:
            return f"{reason}, but the curvature is negative in {directions}"
        return f"{reason}, and the point has negative curvature in {directions}"


@dataclass(frozen=True)
class OnCutoffs(Reason):
    """The run has converged with so many `pairs` on the kinks at their cutoffs."""

    reason: Reason | str
    pairs: int

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{in_words(self.reason, vocabulary)}. {describe_kinks(self.pairs, 'here')}"


def describe_kinks(count: int, where: str) -> str:
    """A sentence, without its full stop, on so many pairs that rest on cutoffs."""
    pairs = "1 pair" if count == 1 else f"{count} pairs"
    return f"The force of {pairs} jumps at a cutoff {where}, and is taken between its values on the two sides"


# Why a verification has shown nothing.


@dataclass(frozen=True)
class ProbesChangedNothing(Reason):
    def words(self, vocabulary: Vocabulary) -> str:
        return f"the probes did not change {vocabulary.gradient}"


@dataclass(frozen=True)
class NoiseHidesSaddle(Reason):
    """The `noise` of the gradient is too large to see a saddle whose curvature is minus `curvature`."""

    noise: float
    curvature: float

    def words(self, vocabulary: Vocabulary) -> str:
        noise = f"noise of {self.noise:.1g} in {vocabulary.gradient}"
        return f"{noise} could hide a saddle of -{self.curvature:.1g}"


@dataclass(frozen=True)
class WayDownLostInNoise(Reason):
    def words(self, vocabulary: Vocabulary) -> str:
        return f"the {vocabulary.derivatives} show a way down, but through their noise no step finds it"


# Why a run cannot go on.


@dataclass(frozen=True)
class NotFinite(Reason):
    where: Literal["at the start", "on the way downhill", "on the way to a saddle"]

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{vocabulary.value} or the gradient is not finite {self.where}"


@dataclass(frozen=True)
class NoGoodStep(Reason):
    def words(self, vocabulary: Vocabulary) -> str:
        return f"no step lowers {vocabulary.value} or {vocabulary.gradient} any further"


@dataclass(frozen=True)
class NoProgress(Reason):
    steps: int

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{self.steps} steps have brought no progress"


@dataclass(frozen=True)
class Stalled(Reason):
    """The `reason` for a stall, and the `force` that is left."""

    reason: Reason | str
    force: LargestForce

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{in_words(self.reason, vocabulary)}; {self.force.words(vocabulary)}"


@dataclass(frozen=True)
class StoppedShort(Reason):
    """A criterion of 1972 has stopped the run where nothing shows a minimum."""

    criterion: CriterionMet
    gradient_norm: float

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{self.criterion.words(vocabulary)} while the gradient norm is {self.gradient_norm:.3g}"


@dataclass(frozen=True)
class SlopesDisagree(Reason):
    by_gradient: float
    by_value: float

    def words(self, vocabulary: Vocabulary) -> str:
        return (
            f"the slope along a step is {self.by_gradient:.3g} by the gradient and {self.by_value:.3g} by "
            f"{vocabulary.value}"
        )


@dataclass(frozen=True)
class ForcesGrow(Reason):
    value: float

    def words(self, vocabulary: Vocabulary) -> str:
        return f"{vocabulary.value} has fallen to {self.value:.6g} and {vocabulary.gradient} keep growing"


@dataclass(frozen=True)
class EndlessFall(Reason):
    """The `distance` is that from the start of the run."""

    value: float
    distance: float

    def words(self, vocabulary: Vocabulary) -> str:
        return (
            f"{vocabulary.value} is down to {self.value:.6g} at a distance of {self.distance:.3g} and falls "
            "unabated"
        )


@dataclass(frozen=True)
class EndlessLine(Reason):
    value: float

    def words(self, vocabulary: Vocabulary) -> str:
        return f"the function is down to {self.value:.6g} and still falls along a line"
