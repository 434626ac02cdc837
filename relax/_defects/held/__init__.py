"""States that need not be minima: those that keep their symmetry, have fixed ions, or are saddles."""
