"""The marks and phrases that tables and figures share."""

from collections.abc import Sequence

from bench.console import counted
from bench.scores.comparison import Comparison, Configuration
from bench.scores.estimates import Interval
from bench.scores.outcomes import OutOfSample
from bench.scores.repetitions import Runs

TIMES = "Time leaves out starting Python and loading libraries; wall time and core-hours include them."
MARKS = {
    "‡": "With runs that were stopped early.",
    "§": "With runs kept from earlier code.",
    "¶": "Without its runs that gave a wrong answer, and not ranked.",
}


def marked(each: Configuration) -> str:
    return each.name + marks(each)


def marks(each: Configuration) -> str:
    return " ‡" * bool(each.stopped) + " §" * bool(each.kept) + " ¶" * bool(each.wrong)


def marks_note(comparison: Comparison, rows: Sequence[Sequence[str]] | None = None) -> str:
    """What the marks mean: those in `rows`, or all."""
    cells = {cell for row in rows or () for cell in row}
    shown = [each for each in comparison.configurations if rows is None or marked(each) in cells]
    return meaning_of_marks(shown)


def meaning_of_marks(shown: Sequence[Configuration]) -> str:
    used = "".join(map(marks, shown))
    return "".join(f" {mark} {meaning}" for mark, meaning in MARKS.items() if mark in used)


def intervals_note(comparison: Comparison) -> str:
    """How to read the excess costs that the table holds."""
    shown = [each.outcome.excess for each in comparison.configurations if each.outcome]
    note = ""
    if any(isinstance(score, Interval) and score.error and score.has_limits for score in shown):
        note += " ± and (… to …) give a 95 % interval."
    if any(isinstance(score, Runs) for score in shown):
        note += " Where runs are given, they are too few or too alike for an interval on the method."
        if any(isinstance(score, Runs) and score.has_limits and score.each[0].error for score in shown):
            note += " Their ± covers only the draws."
    return note


def sample_text(scores: OutOfSample) -> str:
    count = len(scores.sample.weights)
    if scores.sample.held_out:
        return counted(count, "held-out row")
    return (
        f"all {counted(count, 'outcome')}"
        if scores.sample.exact
        else f"{count:,} common fresh {scores.draw}s"
    )
