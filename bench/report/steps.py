"""A study's `steps`: how a sampling method and its rival compare as one condition after another changes."""

from dataclasses import dataclass

import numpy as np

from bench.config.design import read_steps
from bench.report.markup import Table, Value
from bench.report.measures import Kind, Measure, all_measures, match
from bench.report.numbers import MISSING
from bench.scores.comparison import Comparison, Configuration

RATIOS = {"work_core_hours": "Core-hour ratio", "peak_memory_mb": "Memory ratio"}


@dataclass(frozen=True)
class Pairing:
    name: str
    sizes: list[Configuration]  # the smallest sample first
    rival: Configuration

    @property
    def within_band(self) -> tuple[int, int]:
        """How many of the rival's first-stage values lie in the largest sample's range, of how many."""
        runs, own = (
            np.array([entry.decision for entry in self.sizes[-1].entries]),
            self.rival.entries[0].decision,
        )
        rounding = 1e-6 * abs(runs).max(initial=0)
        return int(((runs.min(axis=0) - rounding <= own) & (own <= runs.max(axis=0) + rounding)).sum()), len(
            own
        )


def pairings(comparison: Comparison) -> list[Pairing]:
    """The steps whose two methods both have errors against the reference."""
    found, measured = [], [each for each in comparison.candidates if each.errors and not each.wrong]
    for step in read_steps(comparison.case.study.manifest.config.get("steps")):
        sizes, rivals = ([c for c in measured if c.method == name] for name in (step.sampling, step.rival))
        found += [Pairing(step.name, sizes, rivals[0])] if sizes and rivals else []
    return found


def step_measures(comparison: Comparison) -> list[Measure]:
    return sorted(all_measures(comparison), key=lambda measure: measure.kind is Kind.EXCESS)


def measure_title(comparison: Comparison, measure: Measure) -> str:
    if measure.kind is Kind.OBJECTIVE:
        return comparison.title(measure.subject, "Objective")
    return "Excess cost" if measure.kind is Kind.EXCESS else comparison.title(measure.subject)


def steps_table(comparison: Comparison) -> Table | None:
    steps, measures, rows, facts = pairings(comparison), step_measures(comparison), [], []
    for step in steps:
        matches = [match(step.rival, measure, step.sizes) for measure in measures]
        (inside, count), first = step.within_band, matches[0]
        cells = [
            step.name,
            *(found.sizes_text if found else MISSING for found in matches),
            f"{inside} of {count}",
        ]
        rows.append(cells + [first.ratio_text(field) if first else MISSING for field in RATIOS])
        data: dict[str, Value] = {
            "step": step.name,
            "sampling": step.sizes[0].method,
            "rival": step.rival.label,
        }
        data |= {"within_band": inside, "band_runs": len(step.sizes[-1].entries)}
        for k, side in enumerate(("less_accurate", "as_accurate")):
            for measure, found in zip(measures, matches, strict=True):
                size = (found.short, found.enough)[k] if found else None
                data[f"{side}.{measure.key}"] = size.scenarios if size else None
            data |= {f"{side}.{field}_ratio": first.ratios(field)[k] if first else None for field in RATIOS}
        facts.append(data)
    note = (
        "How many scenarios each step's sampling method needs to be as accurate as its rival, by each "
        "measure. In band: the rival's first-stage values that lie within the range of the largest sample's "
        "repetitions. The ratios are what the sample takes over what the rival takes, at equal accuracy by "
        "the first measure and without start-up; above 1 favours the rival. Nothing is extrapolated."
    )
    header = ["Step", *(measure_title(comparison, each) for each in measures), "In band", *RATIOS.values()]
    return (
        Table("steps", "Scenarios that match the rival, step by step", note, header, rows, facts)
        if rows
        else None
    )
