"""`python -m oi_surface` is `oi-analyse`."""

from oi_surface.cli import main

if __name__ == "__main__":
    main()
