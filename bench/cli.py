"""The `stochbench` command. Exit status: 0 solved, 1 not solved, 2 bad input."""

import argparse
import errno
import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench import console
from bench.errors import Stopped, describe, stop_on_signals
from bench.runs.machine import ONE_THREAD
from cases.model.errors import InputError

EXAMPLES = """examples:
  stochbench run case=farmer method=benders method.scenarios=all
  stochbench sweep study=quick
  stochbench sweep study=quick case=newsvendor method=pce,extensive method.scenarios=10,20
  stochbench add results/quick method=extensive
  stochbench figure results/quick excess_cost --methods pce,benders --size column --out cost.pdf
  stochbench submit study=paper cluster=default cluster.time=02:00:00 --dry-run

exit status: 0 solved, 1 not solved, 2 bad input"""

_BAD_PATH = (
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EEXIST,
    errno.EACCES,
    errno.EROFS,
    errno.ENAMETOOLONG,
)


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    top = argparse.ArgumentParser(
        prog="stochbench",
        description="Compare methods for stochastic programs.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, handler: str, text: str, overrides: bool = False) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=text, description=text)
        parser.set_defaults(handler=handler)
        if overrides:
            parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as in Hydra")
        parser.add_argument(
            "--config-dir",
            "-cd",
            action="append",
            type=Path,
            default=[],
            metavar="DIR",
            help="a folder with your own case/, method/, solver/, study/ or cluster/ configs",
        )
        return parser

    run = command("run", "run:run", "solve one case with one method", overrides=True)
    run.add_argument("--json", action="store_true", help="print the record, alone, on standard output")
    sweep = command("sweep", "sweep:sweep", "run a study here, score it and draw its report", overrides=True)
    sweep.add_argument("--dry-run", action="store_true", help="say what would be run, and why again")
    add = command("add", "sweep:add", "add a method to a study, and run and score only that")
    add.add_argument("folder", type=Path, metavar="DIR")
    add.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="method=NAME, and its settings")
    add.add_argument("--dry-run", action="store_true", help="say what would be run")
    submit = command("submit", "submit:submit", "send a study to SLURM", overrides=True)
    submit.add_argument(
        "--dry-run", action="store_true", help="write and print the scripts, and send nothing"
    )
    status = command("status", "results:status", "count a study's done, failed and missing runs")
    status.add_argument("folder", type=Path, metavar="DIR")
    report = command("report", "results:report", "draw tables and figures from the records in a folder")
    report.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="several are reported together")
    report.add_argument("--out", type=Path, metavar="TARGET", help="where the joint report of several goes")
    report.add_argument("--score", action="store_true", help="first compute the scores that are missing")
    report.add_argument("--all-figures", action="store_true", help="draw each case's own, however many")
    report.add_argument("--publish", type=Path, metavar="TARGET", help="also write a compact copy there")
    figure = command("figure", "results:figure", "draw one figure of a report, as you choose it")
    figure.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="several are drawn together")
    figure.add_argument(
        "figure", metavar="FIGURE", help="as the report's files are called, such as excess_cost"
    )
    for flag, text in [("--methods", "names, labels or `reference`"), ("--cases", "names or labels")]:
        figure.add_argument(
            flag, action="append", metavar="A,B", help=f"those to show, in this order: {text}"
        )
    figure.add_argument(
        "--name", action="append", default=[], metavar="KEY=TEXT", help="rename a method or case"
    )
    figure.add_argument(
        "--size", help="column, page, a width or WIDTHxHEIGHT: 3.5x2.5 (inches), 8.8cm, 88x60mm"
    )
    figure.add_argument(
        "--out",
        "-o",
        type=Path,
        metavar="FILE",
        help="FIGURE.pdf by default; or .png, .svg, .eps, .tiff, .jpg",
    )
    show = command("show", "case:show", "describe a case without solving it", overrides=True)
    show.add_argument("--json", action="store_true", help="print JSON, with the case's data in full")
    export = command("export", "case:export", "write a model as .lp, .mps or .smps", overrides=True)
    export.add_argument("file", metavar="FILE", help="its suffix picks the format")
    command("list", "listing:list_configs", "list cases, methods, solvers, studies and clusters")
    tables = command("tables", "case:tables", "write the virtual power plant's default tables, to edit")
    tables.add_argument("folder", type=Path, metavar="FOLDER")
    return top, commands.choices


def _arguments(words: list[str]) -> argparse.Namespace:
    top, commands = _parsers()
    # --config-dir may also stand before the command.
    at = 0
    while at < len(words) and words[at].partition("=")[0] in ("--config-dir", "-cd"):
        at += 1 if "=" in words[at] else 2
    if at < len(words) and words[at] in commands:
        return commands[words[at]].parse_intermixed_args(words[:at] + words[at + 1 :])
    if top.parse_args(words).version:
        from bench.version import VERSION

        print(f"stochbench {VERSION}")
        top.exit()
    top.print_help(sys.stderr)
    top.exit(2)


def command() -> int:
    """`main`, in a process of its own."""
    # Libraries and models make millions of objects and hardly any garbage, also at the exit.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _arguments(list(sys.argv[1:] if argv is None else argv))
    os.environ.update(ONE_THREAD)
    reconfigure: Any = getattr(sys.stdout, "reconfigure", lambda **_: None)
    reconfigure(errors="backslashreplace")
    module, _, function = arguments.handler.partition(":")
    try:
        with stop_on_signals():
            # Each command imports only what it needs, since `run` is timed as a whole.
            status = getattr(importlib.import_module(f"bench.commands.{module}"), function)(arguments)
            sys.stdout.flush()
            return status
    except Stopped as stop:
        console.tell(f"{stop}; finished runs are kept")
        return 128 + stop.number
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 128 + signal.SIGPIPE
    except Exception as error:
        if not (isinstance(error, InputError | OSError | MemoryError)):
            raise
        console.tell(f"error: {describe(error)}")
        return 2 if isinstance(error, InputError) or getattr(error, "errno", None) in _BAD_PATH else 1
