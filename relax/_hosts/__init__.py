"""Hosts: the engines that give their energies, their relaxation, and their vibrations."""
