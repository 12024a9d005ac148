"""Where the files that come with the package lie."""

from pathlib import Path


def shipped(name: str) -> Path:
    """`conf` or `slurm`: inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    bundled = package / "_bundled" / name
    return bundled if bundled.is_dir() else package.parent / name
