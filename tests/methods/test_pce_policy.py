import pickle

import numpy as np
import pytest
from scipy import stats

from cases import InputError
from methods import PCE, solve
from methods.pce import load_policy
from tests.methods.pce_models import tracking


@pytest.fixture(scope="module")
def policy():
    distributions = {"a": stats.norm(), "b": stats.norm(), "c": stats.norm(), "d": stats.norm()}
    case = tracking(lambda a, b, c, d: 1 + a + 2 * b + 3 * a * b + c + d, {("c", "d"): 0.5}, **distributions)
    return solve(case, PCE(degree=2)).policy


def test_moments_and_sobol_indices(policy):
    assert (policy.mean("z"), policy.variance("z")) == pytest.approx((1, 17))
    indices = policy.sobol("z")
    assert indices.first_order == pytest.approx({"a": 1 / 17, "b": 4 / 17, ("c", "d"): 3 / 17})
    assert indices.total == pytest.approx({"a": 10 / 17, "b": 13 / 17, ("c", "d"): 3 / 17})


def test_a_saved_policy_gives_the_same_values(policy, tmp_path):
    policy.save(tmp_path / "policy")
    draws = np.random.default_rng(0).normal(size=(5, 4))
    a, b, c, d = draws.T
    expected = 1 + a + 2 * b + 3 * a * b + c + d
    for copy in (load_policy(tmp_path / "policy"), pickle.loads(pickle.dumps(policy))):
        assert copy.values(draws) == pytest.approx(expected[:, None])
        assert copy.values(draws[0]) == pytest.approx(expected[:1])
        assert copy.at({"d": d, "c": c, "b": b, "a": a})["z"] == pytest.approx(expected)
        assert copy.sobol("z") == policy.sobol("z")
    assert [path.name for path in tmp_path.iterdir()] == ["policy"]


def test_format_one_stays_readable(tmp_path):
    np.savez(
        tmp_path / "old.npz",
        format="stochbench.pce.policy",
        format_version=1,
        input_names=["demand"],
        variable_names=["sold"],
        coefficients=[[5.0, 3.0]],
        blocks=[0],
        centres=[[100.0]],
        norms=[[20.0]],
        exponents=[[0], [1]],
        mixing_positions=[[0, 1], [0, 1]],
        mixing_values=[1.0, 1.0],
    )
    assert load_policy(tmp_path / "old.npz").at({"demand": 140}) == {"sold": 11}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda policy: policy.mean("zz"), "no variable named 'zz'; did you mean 'z'"),
        (lambda policy: policy.values({"a": 1, "b": 2}), "also needs a value for c, d"),
        (lambda policy: policy.values({"e": 1}), "no input named 'e'"),
        (lambda policy: policy.values(np.zeros(3)), "takes 4 inputs a draw"),
        (lambda policy: policy.values(list("abcd")), "must be numbers"),
    ],
)
def test_bad_questions(policy, call, message):
    with pytest.raises(InputError, match=message):
        call(policy)


def test_bad_files(policy, tmp_path):
    path = tmp_path / "policy.npz"
    with pytest.raises(InputError, match="cannot read"):
        load_policy(path)
    policy.save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for content in (b"", b"text", whole[: len(whole) // 2], whole[:100] + bytes(50) + whole[150:]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a policy that stochbench saved, or it is damaged"):
            load_policy(path)
    np.savez(path, **arrays | {"format_version": 2})
    with pytest.raises(InputError, match="needs a newer stochbench"):
        load_policy(path)
    with pytest.raises(InputError, match="cannot write"):
        policy.save(path / "inside.npz")
