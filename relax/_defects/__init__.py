"""Defect workflows: the host, its properties, the defect, and what is derived from results."""
