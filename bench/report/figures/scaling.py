"""Time and memory against the number of uncertain inputs."""

from bench.report import spread
from bench.report.figures import layout, style
from bench.report.figures.looks import looks_of
from bench.report.figures.style import Drawing
from bench.report.names import qualified, setting_phrase
from bench.studies.records import Record
from bench.studies.study import Study

FEWEST_SIZES = 3
PANELS = (("work_s", "Seconds", "(a) Time without start-up"), ("peak_memory_mb", "MB", "(b) Peak memory"))


def by_inputs(study: Study) -> Drawing | None:
    """For methods that record their `inputs`, where the study's cases are one model at different sizes."""
    curves: dict[str, dict[int, list[Record]]] = {}
    methods: dict[str, str] = {}
    cases: dict[int, set[str]] = {}
    labels: dict[tuple[str, int], set[str]] = {}
    for run in study.runs:
        record = study.records.get(run.key)
        if record and record.solved and isinstance(inputs := record.details.get("inputs"), int):
            settings = {"algorithm": record.details.get("algorithm"), "ranks": run.config.ranks}
            phrases = [
                setting_phrase(key, str(each)) for key, each in settings.items() if each not in (None, 1)
            ]
            name = qualified(study.names.method(run.method), phrases)
            methods[name] = run.method
            curves.setdefault(name, {}).setdefault(inputs, []).append(record)
            cases.setdefault(inputs, set()).add(run.case_label)
            labels.setdefault((name, inputs), set()).add(run.label)
    models = {run.config.case.get("_target_") for run in study.runs}
    # A point must not mix different cases or settings.
    if len(cases) < FEWEST_SIZES or max(len(models), *map(len, [*cases.values(), *labels.values()])) > 1:
        return None

    figure, rows, columns = layout.new_grid(len(PANELS), 2.5, across=2)
    looks = looks_of(study, list(methods.values()))
    for axes, (measure, unit, title) in zip(figure.subplots(rows, columns).flat, PANELS, strict=True):
        drawn = []
        for look, curve in zip(looks, curves.values(), strict=True):
            sizes = sorted(curve)
            means = [spread.resource_interval([getattr(r, measure) for r in curve[size]]) for size in sizes]
            axes.plot(sizes, [mean.value for mean in means], linestyle=look.dashes, **look.marks())
            for size, mean in zip(sizes, means, strict=True):
                style.bar(axes, size, mean, look)
            drawn += means
        style.log_scale(axes, "x", list(cases))
        style.fit_positive(axes, "y", drawn)
        axes.set(xlabel="Uncertain inputs", ylabel=unit, title=title)
    layout.legend_below(figure, axes.get_lines(), list(curves))
    caption = "Means over the runs that ended optimal, with 95 % intervals if there are several."
    return Drawing("by_inputs", "Time and memory against the number of inputs", caption, figure)
