"""Pair potentials: energy, forces, stress and Hessians, parameter sets and their files."""
