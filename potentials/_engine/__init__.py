"""Energies and their derivatives: the assembler, the Coulomb sums and the ASE calculator."""
