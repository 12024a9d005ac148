"""Many runs in few tasks."""

from collections.abc import Sequence

from bench.studies.study import PlannedRun


def shares(needs: Sequence[int], total: int) -> list[int]:
    """`total` divided in proportion to `needs`: to each at least one, and no more than it needs."""
    given = [1] * len(needs)
    for _ in range(min(total, sum(needs)) - len(needs)):
        given[max(range(len(needs)), key=lambda at: needs[at] / given[at])] += 1
    return given


def packed(runs: Sequence[PlannedRun], tasks: int) -> list[list[PlannedRun]]:
    """Each configuration is dealt out over all tasks, so they take about equally long.

    Early repetitions come first, so that a partial study is of use.
    """
    dealt = sorted(runs, key=lambda run: (run.case_label, run.role, run.label, run.repetition))
    packs = [sorted(dealt[at::tasks], key=lambda run: run.repetition) for at in range(tasks)]
    return sorted(packs, key=lambda pack: pack[0].repetition)
