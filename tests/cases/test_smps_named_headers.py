"""Indented headers that name their set, as the test set's LandS does at the margin."""

import pytest

from cases import smps
from methods import Extensive, solve

# Order x at 1, or buy later at 3, for a demand of 2 or 4; x is at most 3.
FILES = {
    "cor": "NAME t\nROWS\n N cost\n G first\n G need\nCOLUMNS\n x cost 1 first 1\n x need 1\n"
    " y cost 3 need 1\nRHS right\n right need 2\nBOUNDS most\n UP most x 3\nENDATA",
    "tim": "TIME t\nPERIODS\n x first one\n y need two\nENDATA",
    "sto": "STOCH t\nINDEP DISCRETE\n right need 2 two 0.5\n right need 4 two 0.5\nENDATA",
}


@pytest.mark.parametrize("indent", ["", " ", "\t"])
def test_an_indented_header_may_name_its_set(tmp_path, indent):
    for suffix, text in FILES.items():
        (tmp_path / f"t.{suffix}").write_text("".join(f"{indent}{line}\n" for line in text.split("\n")))
    assert solve(smps.build(str(tmp_path)), Extensive(scenarios="all")).objective == pytest.approx(4.5)
