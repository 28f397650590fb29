"""`python -m magnn`."""

from magnn.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
