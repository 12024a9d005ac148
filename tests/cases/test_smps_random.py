"""Seeded files: valid ones against HiGHS's own MPS reader, and damaged ones."""

import gzip
import random
import re

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from cases import InputError
from tests.cases import smps_samples as samples

ROWS, COLUMNS = [f"R{k}" for k in range(5)], [f"C{k}" for k in range(8)]
TIME = "TIME\nPERIODS\n C0 OBJ T1\n C1 R0 T2\nENDATA"


def mps(kinds, numbers, switches):
    """`numbers` is keyed as lines of a stoch file begin."""

    def lines(*starts):
        return [f" {key} {value}" for key, value in numbers.items() if key.split()[0] in starts]

    return "\n".join(
        [
            *("NAME", "ROWS", " N OBJ", *(f" {kind} {row}" for kind, row in zip(kinds, ROWS, strict=True))),
            *("COLUMNS", *(line for column in COLUMNS for line in lines(column))),
            *("RHS", *lines("RHS"), "RANGES", *lines("RNG")),
            *("BOUNDS", *switches, *lines("LO", "LI", "UP", "UI", "FX"), "ENDATA\n"),
        ]
    )


@pytest.mark.parametrize("seed", range(30))
def test_each_outcome_is_the_program_that_highs_reads(tmp_path, seed):
    rng = random.Random(seed)
    modifier = ("REPLACE", "ADD", "MULTIPLY")[seed % 3]
    kinds = rng.choices("LGE", k=len(ROWS))
    sign = {"LO": -1, "LI": -1, "UP": 1, "UI": 1}
    switches = [
        f" {kind} BND C{k}" for k, kind in enumerate(rng.sample(["FR", "MI", "PL", "BV"], 2), start=1)
    ]
    given = [f"{column} OBJ" for column in COLUMNS] + [f"RNG {row}" for row in rng.sample(ROWS, 3)]
    given += [f"{kind} BND C{k}" for k, kind in enumerate([*sign, "FX"], start=3)]
    optional = [f"{column} {row}" for column in [*COLUMNS, "RHS"] for row in ROWS] + ["RHS OBJ"]

    def draw(key):
        return rng.randint(1, 9) * sign.get(key[:2], rng.choice([-1, 1]))

    core = {key: draw(key) for key in given + rng.sample(optional, 25)}
    keys = rng.sample(given, 8) + rng.sample(optional, 8)
    distribution, expected = [f"SCENARIOS DISCRETE {modifier}"], {}
    for probability in (0.25, 0.75):
        distribution.append(f" SC S{probability} ROOT {probability} T2")
        expected[probability] = numbers = dict(core)
        for key in rng.sample(keys, 12):
            base, value = core.get(key, 0), draw(key) * 1.5 if modifier != "MULTIPLY" else rng.randint(1, 4)
            value += 0.25 * (modifier == "ADD" and key[:3] == "RNG")
            numbers[key] = {"REPLACE": value, "ADD": base + value, "MULTIPLY": base * value}[modifier]
            distribution.append(f" {key} {value}")

    problem = samples.read(
        tmp_path, core=mps(kinds, core, switches), time=TIME, stoch=samples.stoch(*distribution)
    ).compile()
    sample = problem.uncertainty.scenarios("all", seed=0)
    for inputs, probability in zip(sample.values, sample.weights, strict=True):
        (tmp_path / "outcome.mps").write_text(mps(kinds, expected[probability], switches))
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / "outcome.mps"))
        lp, at = highs.getLp(), problem.features.at(inputs)
        matrix = sp.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), shape=(5, 8))
        for ours, theirs in [
            (problem.matrix.at(at).toarray(), matrix.toarray()),
            (problem.cost.at(at), lp.col_cost_),
            (problem.offset.at(at), [lp.offset_]),
            (problem.row_lower.at(at), lp.row_lower_),
            (problem.row_upper.at(at), lp.row_upper_),
            (problem.lower.at(at), lp.col_lower_),
            (problem.upper.at(at), lp.col_upper_),
            (problem.integer, [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]),
        ]:
            np.testing.assert_allclose(ours, theirs, atol=1e-12)


MIXED = samples.stoch(
    "INDEP NORMAL ADD\n RHS DEMAND 0 DAY 4\nINDEP UNIFORM MULTIPLY\n SELL COST 0.5 1.5",
    "BLOCKS DISCRETE\n BL B DAY 0.5\n UP BND SALVAGE 9\n RNG BALANCE -1\n BL B DAY 0.5\n UP BND SALVAGE 8",
    " RNG BALANCE 2",
)
FILES = {
    "core": [samples.CORE],
    "time": [samples.TIME, samples.EXPLICIT_TIME],
    "stoch": [samples.INDEP, samples.BLOCKS, samples.SCENARIOS, MIXED],
}
WORDS = sorted({word for texts in FILES.values() for text in texts for word in text.split()})
WORDS += ["1e30", "-1e30", "1e999", "1e-320", "9e19", "nan", "0", "-1", "", "$", "*", "'", "9" * 5000]
WORDS += ["'MARKER'", "'INTORG'", "FX", "FR", "BV", "LO", "OBJSENSE", "OBJNAME", "MAX", "\n", "\0"]


def damaged(text, rng):
    lines = text.split("\n")
    for _ in range(rng.randint(1, 3)):
        k, other = rng.randrange(len(lines)), rng.choice(lines)
        parts = re.split(r"( +)", lines[k])
        parts[rng.randrange(len(parts))] = rng.choice(["{}", " {} "]).format(rng.choice(WORDS))
        lines[k : k + 1] = rng.choice([[""], [other], [lines[k], other], *[["".join(parts)]] * 4])
    data = bytearray("\n".join(lines).encode())
    if rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.03 else data)


@pytest.mark.slow
def test_a_damaged_file_gives_a_problem_or_a_message_with_file_and_line(tmp_path):
    accepted, trials = 0, 400
    for seed in range(trials):
        rng = random.Random(seed)
        files = {kind: rng.choice(texts) for kind, texts in FILES.items()}
        kind = rng.choice(["core", "core", "time", "stoch", "stoch"])
        try:
            problem = samples.read(tmp_path, **{**files, kind: damaged(files[kind], rng)}).compile()
        except InputError as error:
            assert re.search(r"stall\.(cor|tim|sto), line \d+: ", str(error)), (seed, error)
        else:
            assert np.isfinite(problem.features.at(problem.uncertainty.scenarios(3, seed).values)).all(), seed
            accepted += 1
    assert 0.05 * trials < accepted < 0.5 * trials


def test_a_damaged_archive_is_named(tmp_path):
    with pytest.raises(InputError, match=r"stall\.cor cannot be read"):
        samples.read(tmp_path, core=gzip.compress(samples.CORE.encode())[:-20])
