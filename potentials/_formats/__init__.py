"""Force-field files: our own TOML, GULP's libraries and inputs, and LAMMPS's pair commands."""
