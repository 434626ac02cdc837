"""Soft hosts: the stable phase that a crystal's unstable modes lead to, as in docs/method/hosts.md."""

from .labels import split_labels
from .outcome import NO_STABLE_PHASE, SoftOutcome, follow_soft_modes

__all__ = ["NO_STABLE_PHASE", "SoftOutcome", "follow_soft_modes", "split_labels"]
