"""How often policies break constraints, and what the safety factor buys."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bench.console import counted
from bench.report import spread
from bench.report.figures import layout, style
from bench.report.figures.looks import Look, configuration_looks
from bench.report.figures.style import Drawing
from bench.report.measures import series_of
from bench.report.numbers import heading
from bench.scores.comparison import Comparison, Configuration, PolicyCheck
from bench.scores.entries import is_finite

# Up to this many inequalities are drawn one by one.
FEW = 20


def violation_rates(comparison: Comparison) -> Drawing | None:
    checks = {each: each.policies[0] for each in comparison.configurations if each.policies}
    if not checks:
        return None
    figure = layout.new_figure(layout.COLUMN, 2.4)
    axes, handles = figure.add_subplot(), []
    looks = configuration_looks(comparison, list(checks))
    total = max(check.violations.inequalities for check in checks.values())
    for check, look in zip(checks.values(), looks, strict=True):
        rates = np.zeros(total)
        rates[: len(check.violations.rates)] = 100 * check.violations.rates
        marked = np.unique(np.geomspace(1, max(len(check.violations.rates), 1), 9).astype(int) - 1)
        marks = look.marks(0.6 if total > FEW else 1)
        marks["markevery"] = marked.tolist() if total > FEW else None
        marks["linestyle"] = look.dashes if total > FEW else ""
        handles += axes.plot(np.arange(1, total + 1), rates, **marks)
        level_colour = style.INK if len(checks) == 1 else look.colour
        axes.axhline(100 * check.epsilon, color=level_colour, linestyle=":", linewidth=0.8, zorder=2.5)
    if total > FEW:
        axes.set(xscale="log", xlim=(0.8, 1.2 * total))
        style.log_ticks(axes.xaxis, 1, total)
    else:
        axes.set_xticks(range(1, total + 1, 1 + total // 11))
        axes.set_xlim(0.5, total + 0.5 + (not total))
    top = axes.get_ylim()[1]
    axes.set(xlabel="Inequalities, the most often broken first", ylabel="Violation rate (%)")
    axes.set_ylim(-0.03 * top, 1.05 * top)
    handles.append(Line2D([], [], color=style.INK, linestyle=":", linewidth=0.8))
    layout.legend_below(figure, handles, [*(each.name for each in checks), "nominal ε"])
    caption = (
        f"The share of draws in which the recourse policy breaks each of the model's "
        f"{counted(total, 'inequality', 'inequalities')}."
    )
    return Drawing("violation_rates", "Violation rates", caption, figure)


def safety_factor(comparison: Comparison) -> Drawing | None:
    sweeps = {
        series.name: [each for each in series.points if each.safety_factor is not None]
        for series in series_of(comparison.candidates)
        if series.setting != "scenarios"
    }
    sweeps = {name: sweep for name, sweep in sweeps.items() if len({e.safety_factor for e in sweep}) > 1}
    if not sweeps:
        return None
    members = [each for sweep in sweeps.values() for each in sweep]
    panels: list[Callable[[Axes, Comparison, Sequence[Configuration], Look, str], None]] = [_objective]
    if comparison.has_decisions and any(each.outcome and each.outcome.excess for each in members):
        panels.append(_excess)
    if any(each.policies for each in members):
        panels.append(_broken)
    figure = layout.new_figure(layout.COLUMN, 0.5 + 1.4 * len(panels))
    looks = configuration_looks(comparison, [sweep[0] for sweep in sweeps.values()])
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(column, panels, strict=True):
        for look, (name, sweep) in zip(looks, sweeps.items(), strict=True):
            ordered = sorted(sweep, key=lambda each: each.safety_factor or 0)
            panel(axes, comparison, ordered, look, comparison.case.study.names.method(name))
    if is_finite(comparison.case.mean_reference_objective):
        level = comparison.reference_objective
        column[0].axhline(
            level,
            color=style.INK,
            linestyle="--",
            linewidth=0.8,
            label=comparison.case.study.names.method("reference"),
        )
    lines = [line for axes in column for line in axes.lines if not str(line.get_label()).startswith("_child")]
    layout.legend_below(figure, lines, [str(line.get_label()) for line in lines])
    column[-1].set_xlabel("Safety factor λ")
    figure.align_ylabels()
    caption = (
        "What the method reports, what its decisions really lose, and how often its policy breaks the worst "
        "inequality or any constraint at all. Bars are 95 % intervals, and hollow markers leave out draws "
        "with no feasible recourse."
    )
    return Drawing("safety_factor", "The safety factor's trade-off", caption, figure)


def _factors(sweep: Sequence[Configuration]) -> list[float]:
    return [each.safety_factor or 0.0 for each in sweep]


def _objective(
    axes: Axes, comparison: Comparison, sweep: Sequence[Configuration], look: Look, name: str
) -> None:
    objectives = [spread.mean_interval([entry.objective for entry in each.entries]) for each in sweep]
    axes.plot(_factors(sweep), [each.value for each in objectives], label=name, **look.marks(0.75))
    for factor, objective in zip(_factors(sweep), objectives, strict=True):
        style.bar(axes, factor, objective, look)
    axes.set_ylabel(
        heading(comparison.title("objective", "Objective"), comparison.unit()).replace(" (", "\n(", 1)
    )


def _excess(
    axes: Axes, comparison: Comparison, sweep: Sequence[Configuration], look: Look, name: str
) -> None:
    scored = [
        (factor, each.outcome.excess, each.outcome.avoidable)
        for factor, each in zip(_factors(sweep), sweep, strict=True)
        if each.outcome and each.outcome.excess
    ]
    axes.axhline(0, color=style.INK, linestyle="--", linewidth=0.8)
    axes.plot([point[0] for point in scored], [point[1].value for point in scored], color=look.colour)
    for factor, excess, flawed in scored:
        style.point(axes, factor, excess, look, hollow=bool(flawed), scale=0.75)
    axes.set_ylabel(heading("Excess cost", comparison.unit()).replace(" (", "\n(", 1))


def _broken(
    axes: Axes, comparison: Comparison, sweep: Sequence[Configuration], look: Look, name: str
) -> None:
    checked = [each for each in sweep if each.policies]
    first = not axes.lines

    def line(share: Callable[[PolicyCheck], float], label: str, **form: Any) -> None:
        shares = [100 * np.mean([share(check) for check in each.policies]) for each in checked]
        axes.plot(_factors(checked), shares, label=label if first else None, **form)

    line(lambda check: check.violations.any_share, "any constraint", ls="--", color=look.colour)
    line(lambda check: check.violations.rates.max(initial=0), "worst inequality", **look.marks(0.75))
    line(lambda check: check.epsilon, "nominal ε", ls=":", color=style.INK)
    axes.set(ylabel="Draws broken\n(%)", ylim=(-4, 104))
