"""Time and memory against the number of uncertain inputs."""

from statistics import fmean

from bench.report.figures import style
from bench.report.figures.style import Drawing, Look
from bench.studies.records import Record
from bench.studies.study import Study

FEWEST_SIZES = 3
PANELS = (("work_s", "Seconds", "(a) Time without start-up"), ("peak_memory_mb", "MB", "(b) Peak memory"))


def by_inputs(study: Study) -> Drawing | None:
    """For methods that record their `inputs`, where the study's cases are one model at different sizes."""
    curves: dict[str, dict[int, list[Record]]] = {}
    cases: dict[int, set[str]] = {}
    labels: dict[tuple[str, int], set[str]] = {}
    for run in study.runs:
        record = study.records.get(run.key)
        if record and record.solved and isinstance(inputs := record.details.get("inputs"), int):
            name = f"{run.method}, {record.details.get('algorithm', '')}".replace("_point", " point")
            name = name.removesuffix(", ") + (f", {run.config.ranks} ranks" if run.config.ranks > 1 else "")
            curves.setdefault(name, {}).setdefault(inputs, []).append(record)
            cases.setdefault(inputs, set()).add(run.case_label)
            labels.setdefault((name, inputs), set()).add(run.label)
    models = {run.config.case.get("_target_") for run in study.runs}
    # A point must not mix different cases or settings.
    if len(cases) < FEWEST_SIZES or max(len(models), *map(len, [*cases.values(), *labels.values()])) > 1:
        return None

    figure = style.new_figure(style.PAGE, 2.5)
    for axes, (measure, unit, title) in zip(figure.subplots(1, 2), PANELS, strict=True):
        drawn = []
        for number, curve in enumerate(curves.values()):
            look, sizes = Look.number(number), sorted(curve)
            means = [fmean(getattr(record, measure) for record in curve[size]) for size in sizes]
            axes.plot(sizes, means, linestyle=look.dashes, **look.marks())
            drawn += means
        style.log_scale(axes, "x", list(cases))
        style.log_scale(axes, "y", drawn)
        axes.set(xlabel="Uncertain inputs", ylabel=unit, title=title)
    style.legend_below(figure, axes.get_lines(), list(curves))
    caption = "Means over the runs that ended optimal. Both axes are logarithmic."
    return Drawing("by_inputs", "Time and memory against the number of inputs", caption, figure)
