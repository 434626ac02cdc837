"""Hosts: the engines that give their energies, their relaxation, and their vibrations."""

from .host import Host, host_for

__all__ = ["Host", "host_for"]
