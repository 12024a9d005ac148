import gzip
import math
import re

import numpy as np
import pytest

from cases import InputError, smps
from cases.model import limits
from methods import Extensive, solve
from tests.cases.smps_samples import (
    BLOCKS,
    CORE,
    EXPLICIT_TIME,
    INDEP,
    OPTIMUM,
    SCENARIOS,
    TIME,
    read,
    stoch,
    write,
)


def optimum(case):
    return solve(case, Extensive(scenarios="all")).objective


def outcomes(case):
    uncertainty = case.compile().uncertainty
    sample = uncertainty.scenarios("all", seed=0)
    rows = {tuple(row): round(weight, 9) for row, weight in zip(sample.values, sample.weights, strict=True)}
    return uncertainty.names, rows


@pytest.mark.parametrize("time", [TIME, EXPLICIT_TIME])
@pytest.mark.parametrize("distribution", [INDEP, BLOCKS, SCENARIOS])
def test_every_form_of_the_distribution_gives_the_closed_form(tmp_path, distribution, time):
    problem = read(tmp_path, stoch=distribution, time=time).compile()
    solution = solve(problem, Extensive(scenarios="all"))
    assert solution.objective == pytest.approx(OPTIMUM)
    assert solution.first_stage == pytest.approx([20])
    assert problem.column_names[0] == "x[STOCK]"
    assert problem.uncertainty.names == ("rhs[DEMAND]",)


SAVED_AS = {
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "at the margin": lambda text: re.sub("(?m)^ +", "", text).encode(),
    "CRLF and no last line end": lambda text: text.strip().replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Latin-1": lambda text: ("* caf\xe9 \x85 x\n" + text).encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "lower case": lambda text: text.lower().encode(),
    "exponents": lambda text: text.replace("10.0", ".1E+02").replace("20.0", "2D1").encode(),
    "blanks in names": lambda text: text.replace("DEMAND", "DE AND").replace("STOCK", "ST CK").encode(),
    "sequence numbers": lambda text: re.sub("(?m)^ .*", lambda line: f"{line[0]:72}00000010", text).encode(),
    "columns named as codes": lambda text: text.replace("SELL", "SC").replace("SALVAGE", "UP").encode(),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_people_save_them(tmp_path, save):
    case = read(tmp_path, core=save(CORE), time=save(TIME), stoch=save(SCENARIOS))
    assert optimum(case) == pytest.approx(OPTIMUM)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "name",
    [
        "1",
        "1e5",
        "*",
        "**",
        "a,b",
        "x[1]",
        "a'b",
        'a"b',
        "a.b",
        "$x",
        ":",
        "é",
        "a\\b",
        "nan",
        "#1",
        "'a'",
        "-1",
        "01",
    ],
)
def test_any_name_survives_pyomo(tmp_path, name):
    distribution = INDEP.replace("ENDATA", " STOCK DEMAND 0 0.5\n STOCK DEMAND 1e-9 0.5\nENDATA")
    files = {"core": CORE, "time": TIME, "stoch": distribution}
    case = read(tmp_path, **{kind: text.replace("DEMAND", name) for kind, text in files.items()})
    assert optimum(case) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("label", ["rhs", "RIGHT", "Rhs1", "B", "NEEDS"])
def test_any_label_for_the_right_hand_side(tmp_path, label):
    case = read(tmp_path, stoch=INDEP.replace("RHS", label))
    assert optimum(case) == pytest.approx(OPTIMUM)
    assert bool(case.notes) == (label == "NEEDS")


@pytest.mark.parametrize("sense", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n", "OBJSENSE\nMAX\n"])
def test_maximising_with_a_constant_and_a_named_objective(tmp_path, sense):
    core = re.sub(r"COST +(\S+)", lambda match: f"COST {-float(match[1])}", CORE)
    core = core.replace("ROWS", sense + "OBJNAME COST\nROWS\n N UNUSED").replace(
        "RANGES", " RHS COST 7\nRANGES"
    )
    assert optimum(read(tmp_path, core=core)) == pytest.approx(-OPTIMUM - 7)


def test_no_first_stage_rows(tmp_path):
    time = TIME.replace("SHELF", "COST").replace("BALANCE", "SHELF")
    assert optimum(read(tmp_path, time=time)) == pytest.approx(OPTIMUM)


def test_a_block_inherits_from_its_first_outcome_and_a_scenario_from_its_parent(tmp_path):
    values = [" RHS DEMAND 1\n SELL COST -6", " RHS DEMAND 2", " SELL COST -7\n UP BND SALVAGE 9"]
    heads = {
        "BLOCKS": [" BL B DAY 0.5", " BL B DAY 0.3", " BL B DAY 0.2"],
        "SCENARIOS": [" SC A ROOT 0.5 DAY", " SC B A 0.3 DAY", " SC C B 0.2 DAY"],
    }
    for (section, lines), inherited in zip(heads.items(), (1, 2), strict=True):
        distribution = stoch(section, *(f"{head}\n{text}" for head, text in zip(lines, values, strict=True)))
        assert outcomes(read(tmp_path, stoch=distribution)) == (
            ("rhs[DEMAND]", "cost[SELL]", "upper[SALVAGE]"),
            {(1, -6, 50): 0.5, (2, -6, 50): 0.3, (inherited, -7, 9): 0.2},
        )


def test_sections_are_independent_and_a_sure_value_is_no_input(tmp_path):
    distribution = INDEP.replace(
        "ENDATA", " STOCK COST 2 1.0\nBLOCKS\n BL B .5\n SELL COST -4\n BL B .5\n SELL COST -6\nENDATA"
    )
    case = read(tmp_path, stoch=distribution)
    assert outcomes(case)[0] == ("rhs[DEMAND]", "cost[SELL]")
    assert len(outcomes(case)[1]) == 6
    assert optimum(case) == pytest.approx(OPTIMUM - 20)


@pytest.mark.parametrize(
    ("header", "line", "mean", "deviation"),
    [
        ("NORMAL", "RHS DEMAND 30 DAY 16", 30, 4),
        ("NORMAL ADD", "RHS DEMAND 1 16", 21, 4),
        ("NORMAL MULTIPLY", "SELL COST 2 DAY 0.04", -10, 1),
        ("UNIFORM REPLACE", "RHS DEMAND 10 DAY 22", 16, math.sqrt(12)),
        ("UNIFORM MULTIPLY", "SELL COST 0 2.4", -6, math.sqrt(12)),
        ("UNIFORM ADD", "UP BND SALVAGE -6 DAY 6", 50, math.sqrt(12)),
    ],
)
def test_continuous_distributions(tmp_path, header, line, mean, deviation):
    (distribution,) = (
        read(tmp_path, stoch=stoch(f"INDEP {header}", f" {line}")).compile().uncertainty.distributions
    )
    assert (distribution.mean, distribution.deviation) == pytest.approx((mean, deviation))


def test_rounded_probabilities_are_scaled_and_reported(tmp_path):
    case = read(tmp_path, stoch=stoch("INDEP DISCRETE", *(f" RHS DEMAND {k} 0.16667" for k in range(6))))
    assert list(outcomes(case)[1].values()) == pytest.approx([1 / 6] * 6)
    assert "sum to 1.00002" in case.notes[0]


def test_conventions_on_bounds_are_reported(tmp_path):
    core = CORE.replace("    SELL      COST", " M 'MARKER' 'INTORG'\n SELL COST").replace("50.0", "-2")
    case = read(tmp_path, core=core)
    problem = case.compile()
    assert problem.integer.tolist() == [False, True, True]
    assert problem.lower.constant.tolist() == [0, 0, -np.inf]
    assert problem.upper.constant.tolist() == [np.inf, 1, -2]
    assert "binary: 1, such as 'SELL'" in case.notes[0]
    assert "unbounded below: 1, such as 'SALVAGE'" in case.notes[1]


@pytest.mark.parametrize(
    ("before", "line", "section"),
    [
        ("ENDATA", " UP OTHER STOCK 15", "BOUNDS"),
        ("ENDATA", " BV OTHER SALVAGE", "BOUNDS"),
        ("RANGES", " OTHER SHELF 10 BALANCE 3", "RHS"),
        ("BOUNDS", " OTHER SHELF 1", "RANGES"),
    ],
)
def test_only_the_first_set_is_read(tmp_path, before, line, section):
    first = read(tmp_path).compile().fingerprint()
    case = read(tmp_path, core=CORE.replace(before, f"{line}\n{before}"))
    assert case.compile().fingerprint() == first
    (note,) = case.notes
    assert note.startswith(f"{section} has 2 sets") and "not 'OTHER'" in note


@pytest.mark.parametrize(
    ("before", "line"), [("RANGES", " OTHER DEMAND 5"), ("ENDATA", " UP OTHER SALVAGE 5")]
)
def test_a_set_that_is_not_read_cannot_be_random(tmp_path, before, line):
    with pytest.raises(InputError, match="line 3: it changes the set 'OTHER'"):
        read(tmp_path, core=CORE.replace(before, f"{line}\n{before}"), stoch=stoch("INDEP", f"{line} 1"))


@pytest.mark.parametrize(
    ("top", "sign", "noted"),
    [
        ("*SENSE:Maximize", -1, True),
        (" * Objective sense: MAX", -1, True),
        ("*SENSE:Minimize", 1, False),
        ("* Max problem is converted into Min one", 1, False),
        ("*SENSE:Maximize\nOBJSENSE\n MIN", 1, True),
        ("OBJSENSE\n MAX\n*SENSE:Maximize", -1, False),
    ],
)
def test_a_comment_may_state_the_sense(tmp_path, top, sign, noted):
    core = re.sub(r"COST +(\S+)", lambda match: f"COST {sign * float(match[1])}", CORE)
    case = read(tmp_path, core=f"{top}\n{core}")
    assert (optimum(case), bool(case.notes)) == (pytest.approx(sign * OPTIMUM), noted)


@pytest.mark.parametrize(
    "text", [INDEP, BLOCKS, SCENARIOS, INDEP.replace("ENDATA", "BLOCKS DISCRETE\nENDATA")]
)
@pytest.mark.parametrize("time", [TIME, EXPLICIT_TIME])
def test_indented_headers_beside_columns_that_are_named_like_them(tmp_path, time, text):
    files = {"core": "OBJSENSE MIN\n" + CORE, "time": time, "stoch": text}
    indented = {
        kind: re.sub(r"(?m)^", " ", content).replace("STOCK", "TIME").replace("SELL", "NAME")
        for kind, content in files.items()
    }
    assert optimum(read(tmp_path, **indented)) == pytest.approx(OPTIMUM)


def test_a_sixth_field_of_a_scenario_is_passed_over(tmp_path):
    numbered = re.sub(r"(?m)^ SC.*", lambda match: f"{match[0]} {match.start()}", SCENARIOS)
    assert optimum(read(tmp_path, stoch=numbered)) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("path", ["", "stall.sto.struct", "stall.cor"])
def test_auxiliary_files_are_no_candidates(tmp_path, path):
    (write(tmp_path) / "stall.sto.struct").write_text("RHS DEMAND\n")
    (tmp_path / "stall.mps.det").write_text(CORE)
    assert smps.build(tmp_path / path).inputs == {
        "core": "stall.cor",
        "time": "stall.tim",
        "stoch": "stall.sto",
    }


@pytest.mark.parametrize(
    "listing",
    [
        "data/dear.cor\nstall.tim\nstall.sto\n",
        "* a remark\r\n\r\nSTALL.STO\r\n data\\dear.cor \r\nstall.tim",
        "data/dear.cor stall.tim stall.sto",
    ],
)
def test_a_listing_names_its_files(tmp_path, listing):
    (write(tmp_path) / "data").mkdir()
    (tmp_path / "data/dear.cor").write_text(CORE.replace("  3.0", "  4.5"))
    (tmp_path / "stall.smps").write_text(listing)
    # At 4.5, only the 10 that always sell pay.
    assert [optimum(smps.build(tmp_path / path)) for path in ("stall.smps", "")] == pytest.approx([-5, -5])
    assert "stall.smps lists it with dear.cor" in smps.build(tmp_path / "stall.sto").notes[0]


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        ("stal.cor\nstall.tim\nstall.sto", "it lists 'stal.cor', but .* did you mean 'stall.cor'"),
        ("stall.cor\nstall.sto\nstall.sto", "it lists no time file"),
        (CORE, "it must list a core, a time and a stoch file"),
    ],
)
def test_a_faulty_listing_is_not_passed_over(tmp_path, listing, message):
    (write(tmp_path) / "stall.smps").write_text(listing)
    with pytest.raises(InputError, match=rf"stall\.smps: {message}"):
        smps.build(tmp_path / "stall.smps")


def test_an_empty_row_that_cannot_hold_is_infeasible(tmp_path):
    core = CORE.replace("COLUMNS", " G  EMPTY\nCOLUMNS").replace("RANGES", " RHS EMPTY 1\nRANGES")
    assert solve(read(tmp_path, core=core), Extensive(scenarios="all")).status == "infeasible"


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("core", "ENDATA", "", "cor, line 19: the file ends without ENDATA"),
        ("core", "ENDATA", "QUADOBJ\n SELL SELL 2\nENDATA", "line 20: the section QUADOBJ (quadratic terms)"),
        ("core", "ENDATA", "ENDATA\nQSECTION\n SELL SELL 2", "line 21: the section QSECTION comes after"),
        ("core", " UP ", " SC ", "line 19: the bound type 'SC' is not supported"),
        ("core", "ENDATA", " LO BND SALVAGE 60\nENDATA", "line 20: no value of 'SALVAGE' lies between"),
        ("core", "RANGES", " RHS DEMAND 1\nRANGES", "line 16: the row 'DEMAND' has two values in RHS"),
        ("core", "RANGES", " RHS BALANCE 1e30\nRANGES", "line 16: the row 'BALANCE' cannot have an infinite"),
        ("core", "SELL      DEMAND", "SELL      DEMAN", "line 12: there is no row 'DEMAN'; did you mean"),
        ("core", "SELL      DEMAND", "SELL      COST", "line 12: the column 'SELL' has two values"),
        ("core", "3.0", "3,5", "line 9: '3,5' is not a number; write it with a decimal point"),
        ("core", "3.0", "nan", "line 9: 'nan' is not a number"),
        ("core", "RANGES", "RANGE", "line 16: 'RANGE' is none of this file's sections"),
        ("time", "BALANCE", "DEMAND", "line 4: the first period's row 'BALANCE' holds the second's column"),
        ("time", "SELL ", "STOCK", "line 4: the column 'STOCK' must come after"),
        (
            "stoch",
            "0.5",
            "0.49",
            "line 3: the probabilities of the right-hand side of the row 'DEMAND' sum to 0.99",
        ),
        ("stoch", "0.5", "-0.5", "sto, line 4: a probability of"),
        ("stoch", "DISCRETE", "GAMMA", "line 2: INDEP GAMMA is not supported"),
        ("stoch", "INDEP         DISCRETE", "BLOCKS LINTR", "line 2: BLOCKS LINTR is not supported"),
        ("stoch", "ENDATA", "CHANCE\nENDATA", "line 6: the section CHANCE (chance constraints)"),
        (
            "stoch",
            "DISCRETE",
            "NORMAL",
            "line 4: the right-hand side of the row 'DEMAND' already has a distribution",
        ),
        ("stoch", "DISCRETE", "UNIFORM", "line 3: UNIFORM takes the lower end and then the upper"),
        ("stoch", "RHS", "SELLS", "line 3: there is no column 'SELLS'; did you mean 'SELL'?"),
        ("stoch", "RHS       DEMAND", "BND SALVAGE", "line 3: a random bound must start with its type"),
        ("stoch", "DEMAND", "SHELF", "is random, but the time file puts it in the first period"),
        ("stoch", "40.0   DAY", "40.0 NIGHT", "line 5: 'NIGHT' is a third period, after 'DAY', but the time"),
        ("stoch", "40.0", "1e30", "line 5: the right-hand side of the row 'DEMAND' would be infinite"),
    ],
)
def test_mistakes_are_named_with_file_and_line(tmp_path, kind, old, new, message):
    text = {"core": CORE, "time": TIME, "stoch": INDEP}[kind]
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, **{kind: text.replace(old, new)})


def test_a_folder_with_two_stoch_files_asks_which(tmp_path):
    (write(tmp_path) / "stall-blocks.sto").write_text(BLOCKS)
    with pytest.raises(InputError, match=r"2 stoch files; choose one .*stall-blocks\.sto, .*stall\.sto"):
        smps.build(tmp_path)
    assert smps.build(tmp_path / "stall-blocks.sto").inputs["core"] == "stall.cor"
    (tmp_path / "stall.smps").touch()
    for suffix in ("cor", "tim", "smps"):
        assert smps.build(tmp_path / f"stall.{suffix}").inputs["stoch"] == "stall.sto"


def test_partners_are_found_by_name(tmp_path):
    files = {"n-1.cor": "", "n-10.CORE": CORE, "n-10.mps": "", "n-100.cor": "", "n.time.gz": TIME}
    for name, text in {**files, "n-10.sto.small": INDEP, "other.sto": INDEP}.items():
        (tmp_path / name).write_text(text)
    assert smps.build(tmp_path / "n-10.sto.small").inputs["core"] == "n-10.CORE"
    (tmp_path / "n-1.cor").write_text(CORE)
    with pytest.raises(InputError, match=r"2 core files that fit n\.time\.gz; choose one with case\.core"):
        smps.build(tmp_path / "other.sto")
    assert optimum(smps.build(tmp_path / "other.sto", core=tmp_path / "n-10.CORE")) == pytest.approx(OPTIMUM)


def test_missing_files(tmp_path):
    (write(tmp_path) / "stall.tim").unlink()
    for path, message in [
        (None, "must name"),
        (tmp_path / "stal.sto", "'stall.sto'"),
        (tmp_path, "no time file"),
    ]:
        with pytest.raises(InputError, match=message):
            smps.build(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_for_packed_files_too(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "FILE_BYTES", 2000)
    with pytest.raises(InputError, match=r"stall\.cor: bytes.* 3,\d+ asked for, but the limit is 2,000"):
        read(tmp_path, core=pack(b"*" * 3000 + b"\n" + CORE.encode()))


def test_sense_is_for_a_core_that_does_not_state_it(tmp_path):
    profits = re.sub(r"COST +(\S+)", lambda match: f"COST {-float(match[1])}", CORE)
    assert optimum(smps.build(write(tmp_path, core=profits), sense="max")) == pytest.approx(-OPTIMUM)
    write(tmp_path, core=profits.replace("ROWS", "OBJSENSE MAX\nROWS"))
    assert optimum(smps.build(tmp_path, sense="max")) == pytest.approx(-OPTIMUM)
    with pytest.raises(InputError, match=r"case\.sense is min, but .*stall\.cor states OBJSENSE MAX"):
        smps.build(tmp_path, sense="min")
    with pytest.raises(InputError, match=r"case\.sense must be min or max"):
        smps.build(tmp_path, sense="up")


@pytest.mark.parametrize(
    ("core", "other"), [("stall.cor", "stall-3.mps"), ("stall.mps", "stall.cor"), ("b.cor", "a.cor")]
)
def test_the_core_is_the_one_that_fits_the_time_file(tmp_path, core, other):
    write(tmp_path)
    (tmp_path / "stall.sto").rename(tmp_path / "stall-3.sto")
    (tmp_path / "stall.cor").rename(tmp_path / core)
    (tmp_path / other).write_text(CORE.replace("SELL", "SELL1"))
    case = smps.build(tmp_path)
    assert case.inputs["core"] == core
    assert any(other in note for note in case.notes)
    (tmp_path / core).write_text(CORE.replace("SELL", "SELL2"))
    with pytest.raises(InputError, match=r"no column 'SELL'.*none of the other core files fits"):
        smps.build(tmp_path)
