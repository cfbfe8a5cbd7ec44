"""The shipped audits find the errata, and pass the rest. They are also claims files of format 1."""

import pytest
from helpers import ROOT

import orbitq

SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("paper", "verdicts", "mends"),
    [
        pytest.param("moiseev", "pppccc", {}, marks=SLOW),
        pytest.param("nazarov_fedorova", "ppprprrcr", {}, marks=SLOW),
        pytest.param("fedorova", "rprpprrr", {0: "drop the term L(n)*P(k, n, i - 1)", 2: "0 should be k"}, marks=SLOW),
        pytest.param("falin", "ppprrpprrrrcrcrrr", {7: "by lambda"}, marks=SLOW),
        pytest.param("falin_v", "rpr", {0: "write mu for lambda"}, marks=SLOW),
        pytest.param("abramov", "prrpcccrrcrr", {1: "by Delta", 2: "Delta*P(n - 1, 1)"}, marks=SLOW),
    ],
)
def test_findings(paper, verdicts, mends):
    """`verdicts` has the first letter of each claim's."""
    claims = orbitq.audit(ROOT / "examples" / "audits" / f"{paper}.toml").claims
    assert "".join(claim.verdict[0] for claim in claims) == verdicts
    for index, words in mends.items():
        assert words in claims[index].mend
