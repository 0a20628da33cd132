"""The pytest plugin, for those who load it by name with ``-p actorq.testing.plugin``."""

from pytest_actorq import *  # noqa: F403 (pytest looks here for every hook and fixture)
