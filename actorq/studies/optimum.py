"""The optimum of a scenario's start, solved and checked."""

from actorq.optimum import checker, solver
from actorq.optimum.certificate import Optimum
from actorq.scenario.scenario import Scenario, as_scenario


def find_optimum(scenario: Scenario) -> Optimum:
    """The exact bounds of the scenario's starting queues, with a certificate for each."""
    return solver.optimum(as_scenario(scenario).torus, scenario.queues)


def check_optimum(scenario: Scenario, optimum: Optimum) -> list[str]:
    """Each way in which the certificate fails to prove the figures. Empty if it proves them all."""
    torus, queues = as_scenario(scenario).torus, scenario.queues.tolist()
    return list(checker.flaws(torus.row_headings, torus.col_headings, queues, optimum))
