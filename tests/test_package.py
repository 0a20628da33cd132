import ast
import graphlib
import subprocess
import sys

import pytest

import actorq as aq
import actorq.testing
from actorq.studies.sweep import cluster
from actorq.support.version import VERSION
from tests.support import ROOT

LAYERS = ["support", "usercode", "model", "optimum", "control", "scenario", "protocol", "record",
          "report", "trace", "engines", "studies", "sumo", "envs", "testing", "cli"]  # fmt: skip


def imports():
    for path in (ROOT / "actorq").glob("*/**/*.py"):
        importer = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                yield from ((importer, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((importer, alias.name) for alias in node.names)


def test_imports_point_down_the_layers():
    upward = {
        (importer, imported.split(".")[1])
        for importer, imported in imports()
        if imported.startswith("actorq.")
        and LAYERS.index(imported.split(".")[1]) > LAYERS.index(importer.split(".")[1])
    }
    assert upward == set()


def test_no_modules_import_each_other_in_a_circle():
    """An import counts even inside a function, or under ``TYPE_CHECKING``."""
    needs = {}
    for importer, imported in imports():
        modules = needs.setdefault(importer.removesuffix(".__init__"), set())
        is_module = any((ROOT / (imported.replace(".", "/") + end)).exists() for end in ("", ".py"))
        modules.add(imported if is_module else imported.rpartition(".")[0])
    graphlib.TopologicalSorter(needs).prepare()  # raises CycleError, which lists the circle


def test_what_must_stay_apart_does():
    for importer, imported in imports():
        engines = {name.split(".")[2] for name in (importer, imported) if ".engines." in name}
        assert engines != {"actors", "arrays"}, importer
        if imported.split(".")[0] == "trio":
            assert importer.startswith(("actorq.engines", "actorq.testing"))
        if importer == "actorq.optimum.checker" and imported.startswith("actorq"):
            assert imported.startswith("actorq.optimum.certificate")
        if not imported.startswith("actorq"):
            assert "._" not in imported, f"{importer} uses the private {imported}"


def test_the_public_names_are_these():
    assert " ".join(aq.__all__) == (
        "ActorqError Add Close Corrupt Crash Deadline Deadlock Decision Delay Deliver Drop "
        "Duplicate Faults Flow InOrder InputError Interrupted InvariantError Lie LinkHandle "
        "LinkView NetworkView "
        "Partition Protocol ProtocolError Recording Result RuleError Scenario Script Simulation "
        "SlowEngineWarning Stepper Streets Sweep Switch Timeout Timing Torus Trace Traffic Verdict "
        "central check_optimum check_schedule compare envs falsify find_optimum loads "
        "open_simulation resume rules run save_schedule sumo sweep"
    )
    for module in (aq, aq.loads, aq.rules, aq.envs, actorq.testing):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_the_command_and_dask_workers_give_the_version_of_the_code_that_runs(cli):
    assert VERSION != "0.1.0"  # as both releases call themselves
    assert cli("--version")[1] == f"actorq, version {VERSION}\n"
    python = "Python {}.{}".format(*sys.version_info)
    with pytest.raises(aq.InputError, match=f"worker has {python} and actorq {VERSION}, but"):
        cluster._call_if_alike(f"{python} and actorq 0.1.0", b"never unpickled")


def test_a_plain_run_imports_nothing_heavy():
    heavy = "{'numba', 'matplotlib', 'distributed', 'scipy', 'pytest', 'pettingzoo'}"
    code = (
        f"import sys, actorq.cli; actorq.cli.main(['run']); assert not {heavy} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
