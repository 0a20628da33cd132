"""The PettingZoo environment. Importing this imports PettingZoo."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from actorq.engines.actors.stepper import PausingStepper
from actorq.envs.policies import ONE_EACH, SEEN, Observation, Reward, action_in, seen_by
from actorq.model.torus import Ints, Torus
from actorq.optimum.solver import ring_bound
from actorq.scenario.scenario import MAX_SEED, Scenario, as_scenario
from actorq.support.errors import ActorqError, InputError, unknown

EPISODE = 200  # rounds, unless the scenario has a length


def _longest(torus: Torus, queues: Ints) -> int:
    return -int(queues.max())


def _excess(torus: Torus, queues: Ints) -> int:
    return ring_bound(torus, queues) - int(queues.max())


def _total(torus: Torus, queues: Ints) -> int:
    return -int(queues.sum())


def _local(torus: Torus, queues: Ints) -> Ints:
    waiting: Ints = queues[torus.entering].sum(axis=0)
    return -waiting


# By name, since vectorised environments are pickled.
_REWARDS: dict[str, Reward] = {
    "longest": _longest,
    "excess": _excess,
    "total": _total,
    "local": _local,
}


class JunctionsEnv(ParallelEnv):  # type: ignore[misc]
    """Made by `parallel_env`. The links really talk, so an observation is what they have heard."""

    metadata = {"name": "actorq_junctions_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, scenario: Scenario, reward: str | Reward) -> None:
        if as_scenario(scenario).timing.kind == "free":
            raise InputError("agents act round by round, and free timing has no common rounds")
        if not callable(reward) and str(reward) not in _REWARDS:
            raise unknown("reward", str(reward), _REWARDS)
        if not scenario.limit:
            raise InputError("an episode needs at least one round")
        self._reward = reward if callable(reward) else _REWARDS[reward]
        # Without the barrier the queues would be the same, round for round.
        self._scenario = scenario.replace(control="fixed", switches=(), timing="barrier")
        self._rounds = scenario.rounds or scenario.max_rounds or EPISODE
        self._next_seed = scenario.seed
        self._stepper: PausingStepper | None = None
        self._moves: list[list[int]] = []  # the links that went forward in each round so far

        torus = scenario.torus
        self._entering = torus.entering.T.tolist()
        self.possible_agents = [f"r{r}c{c}" for r in range(torus.rows) for c in range(torus.cols)]
        self.agents: list[str] = []
        self._actions = {agent: spaces.Discrete(3) for agent in self.possible_agents}
        self._observations = {
            agent: spaces.Box(0, np.inf, (2 * SEEN,), np.float32) for agent in self.possible_agents
        }
        self.state_space = spaces.Box(0, np.inf, (torus.links,), np.float32)

    def __getstate__(self) -> dict[str, Any]:
        """A stepper cannot be copied within a round, so a copy plays the episode again."""
        scenario = self._stepper and self._stepper.scenario
        return vars(self) | {"_stepper": scenario, "_moves": list(self._moves)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if (scenario := state["_stepper"]) is not None:
            self._stepper = stepper = PausingStepper(scenario)
            stepper.look()
            for forward in self._moves:
                stepper.cross(forward)
                stepper.look()

    def action_space(self, agent: str) -> Any:
        return self._actions[agent]

    def observation_space(self, agent: str) -> Any:
        return self._observations[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        """Begin an episode. With no seed, it takes the one after the last episode's."""
        scenario = self._scenario.replace(seed=self._next_seed if seed is None else seed)
        self._next_seed = (scenario.seed + 1) % (MAX_SEED + 1)
        self._stepper = stepper = PausingStepper(scenario)
        self.agents, self._moves = list(self.possible_agents), []
        return self._observe(stepper), self._infos(stepper)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Play one round. A junction with no action gives its links one slot each."""
        stepper, agents = self._stepper, self.possible_agents
        if stepper is None or not self.agents:
            raise ActorqError("there is no episode under way; call reset()")
        if not hasattr(actions, "keys"):
            raise InputError(f"actions are a dict by agent, not {reprlib.repr(actions)}")
        for agent in actions.keys() - self._actions.keys():
            raise unknown("agent", agent, agents[:2])
        chosen = zip(self._entering, (action_in(actions.get(a, 0)) for a in agents), strict=True)
        self._moves.append([links[action - 1] for links, action in chosen if action != ONE_EACH])
        stepper.cross(self._moves[-1])

        rewards = self._rewards(stepper)
        is_over = stepper.round >= self._rounds
        if is_over:
            self.agents = []
        terminated, truncated = dict.fromkeys(agents, False), dict.fromkeys(agents, is_over)
        return self._observe(stepper), rewards, terminated, truncated, self._infos(stepper)

    def state(self) -> Observation:
        """Every queue, by link id, for a critic that may see more than the agents."""
        if self._stepper is None:
            raise ActorqError("there is no episode under way; call reset()")
        return self._stepper.queues.astype(np.float32)

    def render(self) -> None:
        """There is nothing to draw. To watch a policy, trace a run of `as_rule` and view that."""

    def _rewards(self, stepper: PausingStepper) -> dict[str, float]:
        agents, (ring, _) = self.possible_agents, stepper.bounds
        if self._reward is _excess and ring is not None:  # which counts agents in transit too
            return dict.fromkeys(agents, float(ring - stepper.queues.max()))
        answer = self._reward(stepper.scenario.torus, stepper.queues)
        earned = np.asarray(answer).ravel()
        if earned.dtype.kind not in "biuf" or len(earned) not in (1, len(agents)):
            raise InputError(f"a reward is one number or {len(agents)}, not {reprlib.repr(answer)}")
        each = np.broadcast_to(earned.astype(float), len(agents))
        return dict(zip(agents, each.tolist(), strict=True))

    def _observe(self, stepper: PausingStepper) -> dict[str, Observation]:
        """For each queue, the fresher of what a junction's two links have heard."""
        nothing = [0] * SEEN + [stepper.round + 1] * SEEN  # a link that is down knows nothing
        views = stepper.look()
        seen = np.array([seen_by(view) if view else nothing for view in views], np.float32)
        across, down = seen[np.array(self._entering).T]
        is_fresher = np.tile(down[:, SEEN:] < across[:, SEEN:], 2)
        return dict(zip(self.possible_agents, np.where(is_fresher, down, across), strict=True))

    def _infos(self, stepper: PausingStepper) -> dict[str, dict[str, int | None]]:
        ring, cycle = stepper.bounds
        info = {"round": stepper.round, "longest": int(stepper.queues.max())}
        bounds = {"ring_bound": ring, "cycle_bound": cycle}
        # A dict for each agent, since wrappers write to them.
        return {agent: {**info, **bounds} for agent in self.possible_agents}
