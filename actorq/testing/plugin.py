"""The pytest plugin, for those who load it by name with ``-p actorq.testing.plugin``."""

from pytest_actorq import (
    actorq_seed,
    pytest_addoption,
    pytest_configure,
    pytest_generate_tests,
    pytest_pyfunc_call,
    pytest_runtest_makereport,
    pytest_runtest_protocol,
    pytest_runtest_setup,
    simulate,
)

__all__ = [
    "actorq_seed",
    "pytest_addoption",
    "pytest_configure",
    "pytest_generate_tests",
    "pytest_pyfunc_call",
    "pytest_runtest_makereport",
    "pytest_runtest_protocol",
    "pytest_runtest_setup",
    "simulate",
]
