"""``python -m coda_accel`` is the ``coda-accel`` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
