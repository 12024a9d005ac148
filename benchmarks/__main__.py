"""Measure the speed targets side by side. Leave the machine otherwise idle."""

import argparse
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from bench.errors import describe
from benchmarks import results
from benchmarks.measure import Runner
from benchmarks.rows import ROWS, SMOKE, Benchmark, Sizes
from cases.model.errors import InputError


def main(argv: list[str] | None = None) -> int:
    """Exit status 1 means that a run failed or that answers disagree; a missed target is a result."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"all if none of: {', '.join(ROWS)}")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: results/benchmark")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="of each short run; default: 3")
    parser.add_argument(
        "--baseline-limit",
        type=float,
        metavar="SECONDS",
        help="let each baseline run this long; default: a little longer than its target needs",
    )
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, saved apart, to try the harness")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.rows if name not in ROWS]:
        parser.error(f"no row '{unknown[0]}'; choose from {', '.join(ROWS)}")
    if arguments.repeats < 1 or not (
        arguments.baseline_limit is None or 1 <= arguments.baseline_limit <= 1e6
    ):
        parser.error("--repeats must be 1 or more, and --baseline-limit between 1 and 1e6")

    folder = arguments.out or Path("results", "benchmark-smoke" if arguments.smoke else "benchmark")
    rows = {}
    # An unusable folder should show before the first measurement, not after it.
    folder.mkdir(parents=True, exist_ok=True)
    results.load(folder)
    with tempfile.TemporaryDirectory() as scratch:
        runner = Runner(Path(scratch), arguments.repeats)
        benchmark = Benchmark(runner, SMOKE if arguments.smoke else Sizes(), arguments.baseline_limit)
        for name in arguments.rows or ROWS:
            print(name, file=sys.stderr)
            rows[name] = ROWS[name](benchmark)
            results.save(folder, name, rows[name])
    print(results.summary({name: asdict(row) for name, row in rows.items()}))
    print(f"Saved as {folder / 'benchmark.md'}", file=sys.stderr)
    return int(any(finding.verdict == "failed" for row in rows.values() for finding in row.findings))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("\ninterrupted; finished rows are saved", file=sys.stderr)
        sys.exit(130)
    except Exception as error:
        if not (isinstance(error, InputError | OSError)):
            raise
        print(f"error: {describe(error)}", file=sys.stderr)
        sys.exit(2)
