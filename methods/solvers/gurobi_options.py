"""Checks on Gurobi's parameters. They take no licence."""

import re
from collections.abc import Mapping
from typing import Any

from cases import InputError
from cases.model.errors import suggestion
from methods.solvers.gurobi_licence import library
from methods.solvers.options import CHANGES_PROGRAM, IS_SCALED, KEY, USE_THREADS, of_type, refusal

REFUSED = {
    r"Threads|ThreadLimit": USE_THREADS,
    r"OptimalityTarget|PSDTol|UpdateMode": CHANGES_PROGRAM,
    r"Cutoff|BestObjStop|BestBdStop": IS_SCALED,
    r"MemLimit|Record": "Gurobi takes it only as it starts; put it in a file gurobi.env",
    r"ConcurrentJobs|DistributedMIPJobs|Worker.*": "the work of other machines would not be counted",
    r"(CS|Cloud|WLS|Server).*|ComputeServer|TokenServer|TSPort|LicenseID|UserName|JobID": (
        "it belongs in the licence file, since options are written into every record"
    ),
}


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """By their names in Gurobi's manual. Like Gurobi, this ignores case and underscores."""
    gurobipy, found = library(), {}
    names = {name.lower(): name for name in dir(gurobipy.GRB.Param) if name[0] != "_"}
    with gurobipy.Env(empty=True) as trial:
        for given, value in options.items():
            if (name := names.get(given.lower().replace("_", ""))) is None:
                raise InputError(
                    f"{KEY}.{given} is no parameter of Gurobi{suggestion(given, names.values())}"
                )
            if name in found:
                raise InputError(f"{KEY}.{given} is given twice, in two spellings")
            for pattern, reason in REFUSED.items():
                if re.fullmatch(pattern, name):
                    raise refusal(given, reason)
            found[name] = _accepted(trial, name, value)
    return found


def _accepted(trial: Any, name: str, value: Any) -> Any:
    kind = type(trial.getParam(name))
    value = of_type(name, int(value) if isinstance(value, bool) and kind is int else value, kind)
    if kind is not str:
        trial.setParam("OutputFlag", 0)
        try:
            trial.setParam(name, value)
        except (library().GurobiError, OverflowError) as error:
            raise InputError(f"{KEY}.{name}={value}: Gurobi says: {error}") from None
        # It moves some values that are out of range to the nearest limit.
        if (taken := trial.getParam(name)) != value and min(taken, value) < library().GRB.INFINITY:
            raise InputError(f"{KEY}.{name} must be at {'most' if taken < value else 'least'} {taken:g}")
    return value
