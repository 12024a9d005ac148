import highspy
import pytest

from bench.cli import main
from bench.config import overrides
from bench.config.compose import Configs
from tests.bench.commandline import inside, strict_json, user_folder


@pytest.fixture(autouse=True)
def folder(tmp_path):
    with inside(user_folder(tmp_path)):
        yield tmp_path


def test_show_prints_json_alone(capfd):
    assert main(["--config-dir", "conf", "show", "case=shop", "--json"]) == 0
    out, err = capfd.readouterr()
    shown = strict_json(out)
    assert (shown["sense"], shown["first_stage"], shown["sizes"]["outcomes"]) == ("maximise", {"order": 1}, 4)
    assert shown["laws"]["demand"] | {"law": ""} == {"law": "", "mean": 1.5, "sd": 0.5}
    assert "a model that prints" in err


def test_show_lists_the_stages(capfd):
    assert main(["show", "case=inventory", "case.periods=2"]) == 0
    assert "1  7 variables  4 constraints  observes demand[1]" in capfd.readouterr().out


def test_written_tables_are_read_back_from_a_folder_named_as_downloads_are(capfd):
    name = "Netz (1), größer"
    assert main(["tables", name]) == 0
    capfd.readouterr()
    assert main(["show", f"case.data={name}", "case.horizon_h=4", "--json"]) == 0
    shown = strict_json(capfd.readouterr().out)
    assert shown["config"]["data"] == name
    assert shown["inputs"]["day_ahead_eur_mwh"] == [65.87, 68.24, 68.08, 67.06]


def test_an_exported_model_solves_to_the_published_optimum():
    assert main(["export", "case=farmer", "method=extensive", "method.scenarios=all", "farmer.mps"]) == 0
    highs = highspy.Highs()
    highs.readModel("farmer.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(-108390)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["export", "case=farmer"], "needs a file"),
        (["export", "case=farmer", "nowhere/model.lp"], "no folder nowhere"),
        (["status", "nowhere"], "no such folder"),
        (["report", "conf"], "no study and no records"),
        (["list", "--config-dir", "nowhere"], "no such folder"),
    ],
)
def test_bad_arguments_are_named(capfd, words, cause):
    assert main(words) == 2
    assert cause in capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("mine.yaml", "_target_: [", "mine.yaml"),
        ("mine.yaml", "price: 1", "needs a line `_target_"),
        ("mine.yaml", "_target_: lab.shop\nprice: ???", "give case.price=VALUE"),
        ("mine.yaml", "_target_: lab.shopp", "did you mean 'lab.shop'?"),
        ("mine.yaml", "_target_: lab.Scripted", "not a Case"),
        ("mine.yml", "_target_: lab.shop", "end in .yaml"),
        ("farmer.yaml", "_target_: lab.shop", "name of a built-in case"),
    ],
)
def test_a_faulty_config_file_is_named(folder, capfd, name, text, cause):
    (folder / "conf" / "case" / name).write_text(text)
    assert main(["show", "--config-dir", "conf", f"case={name.partition('.')[0]}"]) == 2
    assert cause in capfd.readouterr().err


def test_list_has_the_users_configs_and_says_which_solvers_work(capfd):
    assert main(["list", "--config-dir", "conf"]) == 0
    words = " ".join(capfd.readouterr().out.split())
    assert "shop A shop." in words and "(usable: highspy" in words and "safety_factor" in words


@pytest.mark.parametrize(
    "name", ["a b.csv", "it's, (2).csv", "${x}.csv", "a=b\\.csv", "[1].csv", "Größe.csv"]
)
def test_a_files_name_reaches_the_case_unchanged(folder, name):
    (folder / name).touch()
    composed = Configs().compose(overrides.parse([f"case.day_ahead={name}"]))
    assert composed.run_config().case["day_ahead"] == name
