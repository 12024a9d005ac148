"""`stochbench show`, `export` and `tables`: commands on a case that solve nothing."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench import console
from bench.config import overrides, targets
from bench.config.compose import Composed, Configs
from bench.studies import storage
from cases import Case, Problem
from cases.model.errors import InputError

SHOWN_ROWS = 30
SHOWN_VALUES = 6
SCIP_STAGES = 10


def show(arguments: Namespace) -> int:
    composed = _composed(arguments)
    config = composed.run_config().case
    with console.stdout_to_stderr():
        case, problem = _built(config)
        description = {"case": composed.names["case"], **_description(case, problem), "config": config}
    print(storage.to_json(description) if arguments.json else _as_text(storage.plain(description)))
    return 0


def export(arguments: Namespace) -> int:
    from methods import Context
    from methods.export import write_model
    from methods.export.smps import SMPS, write_smps

    words = [*arguments.overrides, arguments.file]
    files = [word for word in words if "=" not in word and not word.startswith("~")] or words[-1:]
    path = Path(files[-1]).expanduser()
    if "=" in path.parts[0] if path.parts else True:
        raise InputError("export needs a file to write, as in: stochbench export case=farmer model.lp")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    words.remove(files[-1])
    is_smps = path.suffix.lower() == SMPS
    if is_smps and not any(word.startswith("method=") for word in words):
        # The default method has no sample to describe.
        words = ["method=extensive", "method.scenarios=all", *words]
    config = _composed(Namespace(overrides=words, config_dir=arguments.config_dir)).run_config()
    with console.stdout_to_stderr():
        method = targets.build_method(config.method)
        _, problem = _built(config.case)
        context = Context(config.seed, targets.build_solver(config.solver))
        if not is_smps:
            write_model(method, problem, context, path)
        elif write_smps(method, problem, context.seed, path).is_tree:
            console.note(
                "its stages depend on each other, so the file holds a tree of SCENARIOS; "
                "SCIP 10 reads no such tree, and solves the core alone"
            )
        elif problem.stages.count > SCIP_STAGES:
            console.note(f"SCIP 10 crashes on a time file of more than {SCIP_STAGES} stages, such as this")
    print(path)
    return 0


def tables(arguments: Namespace) -> int:
    from cases.vpp import write_tables

    print(*write_tables(arguments.folder), sep="\n")
    console.note(f"edit them, then give case.data={arguments.folder}")
    return 0


def _composed(arguments: Namespace) -> Composed:
    configs = Configs(arguments.config_dir)
    targets.add_plugin_folders([*configs.plugin_folders, Path.cwd()])
    return configs.compose(overrides.parse(arguments.overrides))


def _built(config: Mapping[str, Any]) -> tuple[Case, Problem]:
    case = targets.build_case(config)
    problem = case.compile()
    for note in targets.notes(case, problem):
        console.note(note)
    return case, problem


def _description(case: Case, problem: Problem) -> dict[str, Any]:
    uncertainty = problem.uncertainty
    later = ~problem.first_stage_rows
    return {
        "sense": "minimise" if problem.sense == 1 else "maximise",
        "sizes": {
            "first_stage_variables": problem.first_stage_size,
            "recourse_variables": problem.column_count - problem.first_stage_size,
            "integer_variables": problem.integer.sum(),
            "first_stage_constraints": problem.first_stage_rows.sum(),
            "recourse_equalities": (later & problem.equality).sum(),
            "recourse_inequalities": problem.inequality_count,
            "uncertain_inputs": len(uncertainty),
            "outcomes": _outcomes(uncertainty.outcome_count),
        },
        "first_stage": {name: len(columns) for name, columns in problem.groups.items()},
        "stages": _stages(problem),
        "traits": [f"{trait.value}: {component}" for trait, component in problem.traits.items()],
        "laws": {
            name: {"law": str(distribution), "mean": distribution.mean, "sd": distribution.deviation}
            for name, distribution in zip(uncertainty.names, uncertainty.distributions, strict=True)
        },
        "joint": [[uncertainty.names[i] for i in b.inputs] for b in uncertainty.blocks if len(b.inputs) > 1],
        "outputs": problem.outputs.names,
        "units": case.units,
        "labels": dict(case.labels),
        "inputs": case.inputs,
        "notes": targets.notes(case, problem),
        "fingerprint": problem.fingerprint(),
    }


def _stages(problem: Problem) -> list[dict[str, Any]]:
    stages, names = problem.stages, problem.uncertainty.names
    return [
        {
            "variables": len(stages.decided(stage)),
            "constraints": (problem.row_stages == stage).sum(),
            "observes": [names[index] for index in stages.observed(stage)],
        }
        for stage in range(stages.count)
    ]


def _outcomes(count: int | None) -> int | str | None:
    """Larger counts lose digits in most readers of JSON."""
    return count if count is None or count < 2**53 else f"about 10^{round(count.bit_length() * 0.30103)}"


def _as_text(description: dict[str, Any]) -> str:
    units, labels = description["units"], description["labels"]
    sections = {
        "sizes": [
            [name.replace("_", " "), size if isinstance(size, str) else f"{size:,}"]
            for name, size in description["sizes"].items()
            if size is not None
        ],
        "first stage": [
            [
                f"{labels[name]} ({name})" if name in labels else name,
                console.counted(size, "value"),
                units.get(name, ""),
            ]
            for name, size in description["first_stage"].items()
        ],
        "stages": [
            [
                str(number),
                console.counted(stage["variables"], "variable"),
                console.counted(stage["constraints"], "constraint"),
                f"observes {_brief(stage['observes']) or 'nothing'}",
            ]
            for number, stage in enumerate(description["stages"])
            if len(description["stages"]) > 2
        ],
        "beyond a linear program": [[trait] for trait in description["traits"]],
        "distributions": [
            [name, distribution["law"], f"mean {distribution['mean']:.6g}", f"sd {distribution['sd']:.6g}"]
            for name, distribution in description["laws"].items()
        ],
        "dependent inputs": [[_brief(names)] for names in description["joint"]],
        "inputs (in full with --json)": [
            [name, _brief(value)] for name, value in description["inputs"].items()
        ],
    }
    parts = [f"{description['case']}: {description['sense']} {units.get('objective', '')}".rstrip()]
    for heading, rows in sections.items():
        more = f"\n  and {len(rows) - SHOWN_ROWS:,} more" * (len(rows) > SHOWN_ROWS)
        parts += [f"{heading}\n{console.columns(rows[:SHOWN_ROWS], '  ')}{more}"] * bool(rows)
    return "\n\n".join(parts)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name}={_brief(item)}" for name, item in value.items()]
    if isinstance(value, list):
        more = f" ... ({len(value)} values)" * (len(value) > SHOWN_VALUES)
        return " ".join(_brief(item)[:60] for item in value[:SHOWN_VALUES]) + more
    return f"{value:.6g}" if isinstance(value, float) else str(value)
