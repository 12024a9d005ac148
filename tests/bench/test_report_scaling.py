from bench.report.figures.scaling import by_inputs
from bench.studies.study import read_study
from tests.bench.scored_studies import StudyBuilder


def add(builder, inputs, algorithm, seconds, status="optimal", **settings):
    run = builder.plan("pce", case={"size": inputs}, data=str(inputs), algorithm=algorithm, **settings)
    builder.record(run, seconds=seconds, status=status, details={"inputs": inputs, "algorithm": algorithm})


def test_each_algorithm_gets_a_curve_of_its_solved_runs(tmp_path):
    builder = StudyBuilder(tmp_path)
    for inputs in (2, 4):
        add(builder, inputs, "splitting", inputs)
        add(builder, inputs, "interior_point", inputs**2)
    assert by_inputs(read_study(tmp_path)) is None
    add(builder, 8, "splitting", 8)
    add(builder, 8, "interior_point", 30, status="time_limit")
    time, memory = by_inputs(read_study(tmp_path)).figure.axes
    assert [line.get_xydata().tolist() for line in time.lines] == [
        [[2, 2], [4, 4], [8, 8]],
        [[2, 4], [4, 16]],
    ]
    assert list(memory.lines[1].get_ydata()) == [400, 1600]
    add(builder, 8, "splitting", 80, degree=2)
    assert by_inputs(read_study(tmp_path)) is None
