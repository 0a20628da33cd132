"""The PettingZoo environment. Importing this imports PettingZoo."""

import copy
import reprlib
import uuid
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from actorq.envs import policies
from actorq.envs.episode import Episode, PausingStepper
from actorq.envs.policies import ONE_EACH, SEEN, Observation, Observe, Reward, action_in, seen_by
from actorq.model.loads import longest_start
from actorq.model.traffic import Traffic
from actorq.optimum.solver import ring_bound
from actorq.report.plots import check_plot
from actorq.scenario.scenario import MAX_SEED, Scenario, as_scenario
from actorq.support.errors import ActorqError, InputError, unknown

EPISODE = 200  # rounds, unless the scenario has a length
_NO_EPISODE = "there is no episode under way; call reset()"
_REWARDS: dict[str, Reward] = {
    "longest": lambda torus, queues: -queues.max(),
    "excess": lambda torus, queues: ring_bound(torus, queues) - queues.max(),
    "total": lambda torus, queues: -queues.sum(),
    "local": lambda torus, queues: -queues[torus.crossings].sum(axis=0),
}


def _longest_ever(scenario: Scenario, rounds: int) -> float:
    """The longest that a queue can become in so many rounds, whatever the seed and the actions."""
    torus, traffic = scenario.torus, scenario.traffic
    start = longest_start(scenario.load, torus)
    if start is None or Traffic(arrive=traffic.arrive) or scenario.events:
        return np.inf
    within_reach = torus.links if Traffic(turn=traffic.turn) else int(torus.ring_lengths.max())
    return min(start + 2 * rounds, start * within_reach)  # two agents a round, or all that can come


class JunctionsEnv(ParallelEnv):  # type: ignore[misc]
    """Made by `parallel_env`. The links really talk, so an observation is what they have heard."""

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "actorq_junctions_v0",
        "render_modes": ["human", "rgb_array"],
        "render_fps": 8,
    }

    def __init__(
        self,
        scenario: Scenario,
        reward: str | Reward,
        observe: Observe | None,
        observation_space: Any,
        render_mode: str | None,
    ) -> None:
        if as_scenario(scenario).timing.kind == "free":
            raise InputError("agents act round by round, and free timing has no common rounds")
        if not callable(reward) and str(reward) not in _REWARDS:
            raise unknown("reward", str(reward), _REWARDS)
        if not scenario.torus.crossings.size:
            raise InputError(
                "an agent is a junction where two streets cross, and this map has none"
            )
        if reward == "excess" and scenario.torus.is_open:
            raise InputError("the reward 'excess' needs a ring bound, and open streets have none")
        if not scenario.limit:
            raise InputError("an episode needs at least one round")
        policies.check_observe(observe)
        if not isinstance(observation_space, spaces.Space if observe else type(None)):
            raise InputError("observe and observation_space, a Gymnasium space, go together")
        if render_mode is not None:
            if render_mode not in self.metadata["render_modes"]:
                raise unknown("render mode", render_mode, self.metadata["render_modes"])
            check_plot(None)
        self.render_mode, self._own_observe = render_mode, observe
        self._window: str | None = None
        self._reward = reward  # a built-in one stays a name, so that it can be pickled
        # Without the barrier the queues would be the same, round for round.
        self._scenario = scenario.replace(control="fixed", switches=(), timing="barrier")
        self._rounds = scenario.rounds or scenario.max_rounds or EPISODE
        self._episode: Episode | None = None
        self._np_random, self.np_random_seed = seeding.np_random(scenario.seed)
        self._first_seed: int | None = scenario.seed  # until the user says otherwise

        torus = scenario.torus
        self._entering = torus.crossings.T.tolist()
        junctions = torus.head[torus.crossings[0]].tolist()
        self.possible_agents = list(map(torus.junction_name, junctions))
        self.agents: list[str] = []
        self._actions = {agent: spaces.Discrete(3) for agent in self.possible_agents}
        longest = _longest_ever(scenario, self._rounds)
        if observation_space is None:
            highest = np.array([longest, self._rounds + 1], np.float32).repeat(SEEN)
            observation_space = spaces.Box(0, highest, dtype=np.float32)
        self._observations = {agent: copy.deepcopy(observation_space) for agent in self._actions}
        self.state_space = spaces.Box(0, np.float32(longest), (torus.links,), np.float32)

    @property
    def np_random(self) -> np.random.Generator:
        """Where `reset` gets an episode's seed, unless it is given one."""
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._first_seed = generator, None
        self.np_random_seed = -1  # Gymnasium's word for unknown

    def action_space(self, agent: str) -> Any:
        return self._actions[agent]

    def observation_space(self, agent: str) -> Any:
        return self._observations[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        """Begin an episode. A seed is that episode's, and seeds `np_random` for the later ones."""
        seed = self._first_seed if seed is None else seed
        if seed is None:
            drawn = self.np_random.integers(MAX_SEED, endpoint=True, dtype=np.uint64)
            scenario = self._scenario.replace(seed=int(drawn))
        else:
            scenario = self._scenario.replace(seed=seed)
            self._np_random, self.np_random_seed = seeding.np_random(scenario.seed)
        self._episode, self._first_seed = Episode(scenario), None
        self.agents = list(self.possible_agents)
        if self.render_mode == "human":
            self.render()
        return self._observe(self._episode), self._infos(self._episode.stepper)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Play one round. A junction with no action gives its links one slot each."""
        episode, agents = self._episode, self.possible_agents
        if episode is None or not self.agents:
            raise ActorqError(_NO_EPISODE)
        if not hasattr(actions, "keys"):
            raise InputError(f"actions are a dict by agent, not {reprlib.repr(actions)}")
        for agent in actions.keys() - self._actions.keys():
            raise unknown("agent", agent, agents[:2])
        chosen = zip(self._entering, (action_in(actions.get(a, 0)) for a in agents), strict=True)
        episode.play([links[action - 1] for links, action in chosen if action != ONE_EACH])
        if self.render_mode == "human":
            self.render()

        stepper = episode.stepper
        rewards = self._rewards(stepper)
        is_over = stepper.round >= self._rounds
        if is_over:
            self.agents = []
        terminated, truncated = dict.fromkeys(agents, False), dict.fromkeys(agents, is_over)
        return self._observe(episode), rewards, terminated, truncated, self._infos(stepper)

    def state(self) -> Observation:
        """Every queue, by link id, for a critic that may see more than the agents."""
        if self._episode is None:
            raise ActorqError(_NO_EPISODE)
        return self._episode.stepper.queues.astype(np.float32)

    def render(self) -> Any:
        """Draw the torus: as an array of pixels under "rgb_array", or in a window under "human"."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() draws nothing unless parallel_env has a render_mode")
            return None
        if self._episode is None:
            raise ActorqError(_NO_EPISODE)
        from actorq.envs import frames

        frame = frames.frame_of(self._episode)
        if self.render_mode == "rgb_array":
            return frame
        self._window = self._window or f"actorq {uuid.uuid4().hex[:4]}"
        frames.show(frame, self._window, 1 / self.metadata["render_fps"])
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from actorq.envs import frames

            frames.close(self._window)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}  # a copy opens its own

    def __copy__(self) -> "JunctionsEnv":
        return copy.deepcopy(self)  # or the two would step one episode

    def _rewards(self, stepper: PausingStepper) -> dict[str, float]:
        agents, (ring, _) = self.possible_agents, stepper.bounds
        if self._reward == "excess" and ring is not None:  # which counts agents in transit too
            return dict.fromkeys(agents, float(ring - stepper.queues.max()))
        reward = self._reward if callable(self._reward) else _REWARDS[self._reward]
        answer = reward(stepper.scenario.torus, stepper.queues)
        earned = np.asarray(answer).ravel()
        if earned.dtype.kind not in "biuf" or len(earned) not in (1, len(agents)):
            raise InputError(f"a reward is one number or {len(agents)}, not {reprlib.repr(answer)}")
        each = np.broadcast_to(earned.astype(float), len(agents))
        return dict(zip(agents, each.tolist(), strict=True))

    def _observe(self, episode: Episode) -> dict[str, Any]:
        """Each agent's observation: by default, its two links' fresher news of each queue."""
        views, age = episode.views, episode.stepper.round + 1
        if (observe := self._own_observe) is not None:
            torus = self._scenario.torus
            known = [view or policies.blank_view(torus, id, age) for id, view in enumerate(views)]
            return {
                agent: self._checked(agent, observe(known[across], known[down]))
                for agent, (across, down) in zip(self.possible_agents, self._entering, strict=True)
            }
        nothing = [0] * SEEN + [age] * SEEN  # a link that is down knows nothing
        seen = np.array([seen_by(view) if view else nothing for view in views], np.float32)
        across, down = seen[np.array(self._entering).T]
        is_fresher = np.tile(down[:, SEEN:] < across[:, SEEN:], 2)
        return dict(zip(self.possible_agents, np.where(is_fresher, down, across), strict=True))

    def _checked(self, agent: str, seen: Any) -> Any:
        if seen not in (space := self._observations[agent]):
            shown = reprlib.repr(seen) + (f" of {seen.dtype}" if hasattr(seen, "dtype") else "")
            raise InputError(f"observe gave {agent} {shown}, which is not in {space}")
        return seen

    def _infos(self, stepper: PausingStepper) -> dict[str, dict[str, int | None]]:
        ring, cycle = stepper.bounds
        info = {"round": stepper.round, "longest": int(stepper.queues.max())}
        bounds = {"ring_bound": ring, "cycle_bound": cycle}
        # A dict for each agent, since wrappers write to them.
        return {agent: {**info, **bounds} for agent in self.possible_agents}
