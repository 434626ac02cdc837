"""`python -m relax` is the command `minim-relax`."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
