import socket

import pytest

from cases import InputError
from methods.solvers import Gurobi, gurobi_licence

gurobipy = pytest.importorskip("gurobipy")


@pytest.fixture
def pauses(monkeypatch):
    """A process that has not yet started Gurobi, and the times that it would sleep."""
    taken = []
    monkeypatch.setattr(gurobi_licence, "_started", [])
    monkeypatch.setattr(gurobi_licence.time, "sleep", taken.append)
    return taken


def answering(monkeypatch, *faults):
    waiting = list(faults)

    def start(params):
        if waiting:
            raise gurobipy.GurobiError(10009, waiting.pop(0))
        return "environment"

    monkeypatch.setattr(gurobipy, "Env", start)


def test_planning_takes_no_token(monkeypatch, pauses):
    answering(monkeypatch)
    assert Gurobi().versions()["gurobipy"] and not gurobi_licence._started


def test_an_unreachable_token_server_is_tried_again_and_named(monkeypatch, pauses, tmp_path):
    monkeypatch.setattr(gurobi_licence, "PAUSES_S", (1,))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (tmp_path / "gurobi.lic").write_text(f"TOKENSERVER=127.0.0.1\nPORT={closed.getsockname()[1]}\n")
        monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
        with pytest.raises(ConnectionError, match=r"127\.0\.0\.1.*after 2 tries; check that the licence"):
            Gurobi().start()
    assert pauses == [1]


def test_a_run_waits_for_a_free_token_but_not_for_a_missing_licence(monkeypatch, pauses):
    answering(monkeypatch, "No Gurobi license found", *["All tokens currently in use"] * 3)
    with pytest.raises(InputError, match="install a licence"):
        Gurobi().start()
    with pytest.raises(ConnectionError, match="no token is free"):
        Gurobi().start(wait=False)
    assert not pauses
    assert (gurobi_licence.environment(), pauses) == ("environment", [1, 2])
