"""The calculation of one planned hop: its ends, its path, its barriers and its frequencies."""
