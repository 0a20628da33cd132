import os

import pytest

import actorq as aq
from actorq.cli import main
from actorq.engines.arrays import cache, chooser


@pytest.fixture(autouse=True, scope="session")
def _keep_out_of_the_users_cache(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base  # so one worker compiles
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(cache.VARIABLE, str(shared / "compiled"))
        yield


@pytest.fixture(autouse=True)
def _never_compile_by_chance(monkeypatch):
    """Whether a rule is compiled must not depend on which tests ran before."""
    monkeypatch.setattr(chooser, "BREAK_EVEN", 10**15)


@pytest.fixture
def compiling(monkeypatch, _never_compile_by_chance):
    monkeypatch.setattr(chooser, "BREAK_EVEN", 0)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys, empty_folder):
    """Run a command in an empty directory, and return its status, output and errors."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def record(tmp_path):
    """Run a scenario, and return its result and the path of its trace."""

    def record(scenario, **narrowing):
        path = tmp_path / f"run-{len(list(tmp_path.glob('run-*.db')))}.db"
        return aq.run(scenario, trace=aq.Recording(path, **narrowing), history=True), path

    return record
