"""Checks on the options of HiGHS and Clarabel. Each library judges its own values."""

from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cases import InputError
from cases.model import checks
from cases.model.errors import suggestion
from methods.solvers.options import CHANGES_PROGRAM, IS_SCALED, KEY, USE_THREADS, of_type, refusal
from methods.solvers.quiet_highs import highspy

REFUSED = {
    **dict.fromkeys(["threads", "max_threads"], USE_THREADS),
    **dict.fromkeys(
        ["solve_relaxation", "infinite_cost", "infinite_bound", "small_matrix_value", "large_matrix_value"],
        CHANGES_PROGRAM,
    ),
    **dict.fromkeys(
        ["objective_bound", "objective_target", "read_solution_file", "read_basis_file"], IS_SCALED
    ),
}
_TYPES = {"kBool": bool, "kInt": int, "kDouble": float, "kString": str}


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Each as the type that its library takes. The two share no name but `time_limit`."""
    highs, settings = highspy.Highs(), _names(clarabel.DefaultSettings())
    highs.setOptionValue("output_flag", False)
    found = {}
    for name, value in options.items():
        if name in REFUSED:
            raise refusal(name, REFUSED[name])
        status, kind = highs.getOptionType(name)
        if status == highspy.HighsStatus.kOk:
            found[name] = _for_highs(name, of_type(name, value, _TYPES[kind.name]))
        elif name in settings:
            found[name] = _for_clarabel(name, value)
        else:
            close = suggestion(name.lower(), [*_names(highs.getOptions()), *settings])
            raise InputError(f"{KEY}.{name} is an option of neither HiGHS nor Clarabel{close}")
    return found


def _names(settings: Any) -> list[str]:
    return [name for name in dir(settings) if name[0] != "_" and not callable(getattr(settings, name))]


def _for_highs(name: str, value: Any) -> Any:
    # Setting these would open a file, or silence the complaint. Any value is valid.
    if name in ("log_file", "log_to_console", "output_flag"):
        return value
    highs, said = highspy.Highs(), list[str]()
    highs.setOptionValue("log_to_console", False)
    highs.cbLogging.subscribe(lambda event: said.append(event.message))
    if isinstance(value, int) and abs(value) > highspy.kHighsIInf:
        raise InputError(f"{KEY}.{name} must be at most {highspy.kHighsIInf:,}, not {value:,}")
    if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
        words = " ".join(" ".join(said).split()).removeprefix("ERROR: ").removesuffix(" Extras:")
        advice = ' Install them with: pip install "highspy[extras]"' * ("features are unavailable" in words)
        raise InputError(f"{KEY}.{name}={value}: HiGHS says: {words or 'not a valid value'}{advice}")
    return value


def _for_clarabel(name: str, value: Any) -> Any:
    settings = clarabel.DefaultSettings()
    value = (
        of_type(name, value, kind) if (kind := type(getattr(settings, name))) in _TYPES.values() else value
    )
    if name == "max_step_fraction":
        checks.number(f"{KEY}.{name}", value, 0, 1, ends="(]")
    elif kind in (int, float):
        checks.number(f"{KEY}.{name}", value, 0, ends="[]")
    try:
        setattr(settings, name, value)
        # It looks at its settings only when it is given a program.
        one, cones = sp.csc_array(np.ones((1, 1))), [clarabel.NonnegativeConeT(1)]
        clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), cones, settings)
    except Exception as error:
        raise InputError(f"{KEY}.{name}={value}: Clarabel says: {error}") from None
    return value
