import ast
from pathlib import Path

import numpy as np
import pytest

import actorq as aq
from actorq.control import waves
from tests import oracles
from tests.support import EXPECTED, case, random_start
from tools import soak_waves


@pytest.mark.slow
def test_it_reaches_the_bound_and_no_link_announces_early():
    assert sum(map(soak_waves.check, range(60))) > 50


def test_the_soak_catches_a_link_that_announces_early(monkeypatch):
    monkeypatch.setattr(waves.WaveFlooding, "on_moving", lambda *_: None)
    with pytest.raises(AssertionError):
        list(map(soak_waves.check, range(5)))


def test_each_round_is_the_central_models():
    for seed in range(25):
        start = random_start(seed, control="wave-flooding", rounds=4)
        history = aq.run(start, history=True).history.queues.tolist()
        for before, after in zip(history, history[1:], strict=False):  # noqa: RUF007
            shifts = oracles.wave_flooding(start.torus, before)
            assert oracles.one_round(start.torus, before, shifts) == tuple(after), seed


@pytest.mark.parametrize("name", ["flooding-stalls", "flooding-circles", "local-circles"])
def test_it_finishes_where_the_papers_algorithms_do_not(name):
    result = aq.run(case(name, control="wave-flooding"))
    assert result.longest == EXPECTED[name]["cycle_bound"]
    assert "'optimal' by 32 links" in str(result)


def test_once_a_queue_has_run_dry_no_link_claims_the_optimum():
    result = aq.run(case("light-6x6", control="wave-flooding"))
    assert (result.first_dry, result.outputs) == (0, {})


def test_it_uses_the_public_api_alone():
    tree = ast.parse(Path(waves.__file__).read_bytes())
    imported = [
        n.name for each in tree.body if isinstance(each, ast.ImportFrom) for n in each.names
    ]
    assert np.isin(imported, aq.__all__).all()
    used = [node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    assert {name for name in used if name.startswith("_")} == {"_shift"}  # its own method
