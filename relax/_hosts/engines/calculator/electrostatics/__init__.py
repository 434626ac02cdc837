"""A calculator's fixed charges and its crystal's response to a field, found from energies and forces."""
