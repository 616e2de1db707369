"""`python -m fh` is the `fh` command."""

from fh.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
