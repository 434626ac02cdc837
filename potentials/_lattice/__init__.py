"""The harmonic response of a perfect crystal.

`lattice` has its sites, and `dynamics` its force constants Φ(k). Two things are made of those:

- the Green's function of the infinite crystal, which embeds a cluster: `green` integrates Φ(k)⁻¹ by the rules
  of `zone`, and `compliance` applies and inverts the result among a set of sites;
- the preconditioner of a supercell: `recognition` finds the crystal under its defects, `crystal_inverse`
  inverts that crystal, and `defect_block` corrects the inverse near the defects.

`steps` takes the jumps at a model's cutoffs out of the crystal's energy.
"""
