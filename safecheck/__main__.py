"""`python -m safecheck` is the `safecheck` command."""

from safecheck.cli import main

if __name__ == "__main__":
    main()
