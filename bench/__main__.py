"""`python -P -m bench` is `stochbench`, for job scripts that must not depend on PATH."""

import sys

from bench.cli import command

if __name__ == "__main__":
    sys.exit(command())
