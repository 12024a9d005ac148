"""LP and MPS files. HiGHS writes what it can read itself, and Pyomo writes cones and products."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.files import replacing_chosen
from methods.export.to_pyomo import to_pyomo
from methods.interface.named import NamedProgram, distinct
from methods.interface.program import Program
from methods.solvers.quiet_highs import highspy

FORMATS = (".lp", ".mps")
LONGEST_NAME = 200
ILLEGAL = re.compile(r"[^A-Za-z0-9_.(),@]")
# What a reader of LP files would take for a number or a keyword.
MISREAD = re.compile(
    r"[\d.(),]|e[\d_]|inf|nan|(e|obj(ective)?|free|end|st|s\.t\.|st\.|subject|such|bounds?|sos|semis?|rhs|ranges?|name"
    r"|min(imi[sz]e|imum)?|max(imi[sz]e|imum)?|bin(ary|aries)?|gen(erals?)?|int(egers?)?)$",
    re.IGNORECASE,
)


def write_file(named: NamedProgram, path: Path) -> None:
    if path.suffix.lower() == ".mps":
        named = _with_every_column_listed(named)
    with replacing_chosen(path) as partial:
        if named.program.row_products is None:
            _write_with_highs(_with_legal_names(_without_offset(named)), partial)
        else:
            _write_with_pyomo(_with_legal_names(named), partial)


def _with_every_column_listed(named: NamedProgram) -> NamedProgram:
    """Writers leave out of an MPS file's COLUMNS what has no linear entry, so give those one in a spare row.

    The row defines a new free column, and so restricts nothing.
    """
    program = named.program
    unlisted = (program.cost == 0) & (abs(program.matrix).sum(axis=0) == 0)
    if not unlisted.any():
        return named
    wider = _with_column(program, 0, -np.inf, np.inf)
    spare = sp.csr_array(np.append(unlisted, True)[None, :].astype(float))
    taller = replace(
        wider,
        matrix=sp.vstack([wider.matrix, spare], format="csr"),
        row_lower=np.append(program.row_lower, 0),
        row_upper=np.append(program.row_upper, 0),
    )
    columns, rows = [*named.column_names, "spare"], [*named.row_names, "spare_row"]
    return replace(named, program=taller, column_names=columns, row_names=rows)


def _with_column(program: Program, cost: float, lower: float, upper: float) -> Program:
    return replace(
        program,
        cost=np.append(program.cost, cost),
        matrix=sp.hstack([program.matrix, sp.csr_array((len(program.row_lower), 1))], format="csr"),
        lower=np.append(program.lower, lower),
        upper=np.append(program.upper, upper),
        integer=None if program.integer is None else np.append(program.integer, False),
        hessian=None if program.hessian is None else sp.block_diag([program.hessian, sp.csr_array((1, 1))]),
    )


def _without_offset(named: NamedProgram) -> NamedProgram:
    """Readers disagree on how a constant stands in the objective, so it becomes a column fixed at 1."""
    program = named.program
    if not program.offset:
        return named
    wider = replace(_with_column(program, program.offset, 1, 1), offset=0.0)
    return replace(named, program=wider, column_names=[*named.column_names, "constant"])


def _with_legal_names(named: NamedProgram) -> NamedProgram:
    names, count = legal_names([*named.column_names, *named.row_names]), len(named.column_names)
    return replace(named, column_names=names[:count], row_names=names[count:])


def legal_names(names: Iterable[str]) -> list[str]:
    plain = (ILLEGAL.sub("_", name.replace("[", "(").replace("]", ")"))[:LONGEST_NAME] for name in names)
    return distinct([f"_{name}" if MISREAD.match(name) else name for name in plain])


def _write_with_pyomo(named: NamedProgram, path: Path) -> None:
    def label(component: Any) -> str:
        return component.local_name if component.index() is None else component.index()

    to_pyomo(named).write(str(path), io_options={"labeler": label})


def _write_with_highs(named: NamedProgram, path: Path) -> None:
    program, sense = named.program, named.sense
    model: Any = highspy.HighsModel()
    lp, matrix = model.lp_, program.matrix.tocsc()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    lp.sense_ = highspy.ObjSense.kMinimize if sense > 0 else highspy.ObjSense.kMaximize
    lp.col_cost_ = sense * program.cost
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.col_names_, lp.row_names_ = named.column_names, named.row_names
    if program.integer is not None and program.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.integer]
    if program.hessian is not None:
        triangle, hessian = sp.tril(sense * program.hessian, format="csc"), model.hessian_
        hessian.dim_, hessian.format_ = lp.num_col_, highspy.HessianFormat.kTriangular
        hessian.start_, hessian.index_, hessian.value_ = triangle.indptr, triangle.indices, triangle.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    if highspy.HighsStatus.kError in (highs.passModel(model), highs.writeModel(str(path))):
        raise OSError("HiGHS refused the model")
    # HiGHS does not notice a full disk.
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        if not file.read().strip().lower().endswith((b"end", b"endata")):
            raise OSError("the disk is full")
