"""`python -m emd16.sysim` is the `emd-sysim` command."""

from emd16.sysim.cli import main

if __name__ == "__main__":
    main()
