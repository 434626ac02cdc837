"""The infinite perfect crystal: its harmonic response, and clusters embedded in it."""
