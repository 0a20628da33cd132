"""Learning a control: a PettingZoo environment, and a trained policy as an ordinary rule.

An agent is a junction. By default its observation is 16 numbers: the queues of the eight links that
both of its incoming links can see, and then how many rounds old each of those is, which is 0 unless
messages are lost. The eight are, in order:

- the horizontal and the vertical link into the junction;
- the `succ` of each, which leave the junction;
- the `pred` of each;
- the `borth` of each.

Its action is 0 for one slot each, 1 to give the horizontal link both, or 2 the vertical link.
"""

from typing import Any

from actorq.envs.policies import Observe, Reward, as_rule
from actorq.scenario.scenario import Scenario
from actorq.support.errors import import_extra

__all__ = ["as_rule", "parallel_env"]


def parallel_env(
    scenario: Scenario,
    *,
    reward: str | Reward = "longest",
    observe: Observe | None = None,
    observation_space: Any = None,
    render_mode: str | None = None,
) -> Any:
    """Make a PettingZoo parallel environment, with one learning agent for each junction.

    The agents have names such as ``"r2c3"``, and take the place of the scenario's control. Its
    load, traffic and faults apply, and ``reset(seed=...)`` takes the place of its seed. An episode
    is truncated after the scenario's ``rounds`` or ``max_rounds``, or else 200. Each ``info`` has
    the ``round``, the ``longest`` queue, and the ``ring_bound`` and ``cycle_bound``, which are None
    where they do not bind.

    Args:
        reward: What each agent gets after each round. ``"longest"`` is minus the longest queue,
            ``"excess"`` minus its excess over the ring bound, ``"total"`` minus all the agents that
            wait, and ``"local"`` minus those that wait at its own junction. Or give a function of
            the map and its queues, which returns a number, or one for each junction.
        observe: A function that makes an agent's observation from two `actorq.LinkView`: those of
            the horizontal and the vertical link into its junction.
        observation_space: The Gymnasium space in which all that `observe` returns must lie.
        render_mode: ``"rgb_array"`` for ``render()`` to return a picture of the map, or ``"human"``
            to show it in a window after every step. Either needs the extra ``plot``.

    Returns:
        A ``pettingzoo.ParallelEnv``. Its ``state()`` is every queue, by link id.

    Raises:
        InputError: If an extra is not installed, the reward or the render mode is unknown,
            `observe` lacks its space, or the scenario has free timing or no rounds.
    """
    import_extra("pettingzoo", "rl", "an environment")
    from actorq.envs.junctions import JunctionsEnv

    return JunctionsEnv(scenario, reward, observe, observation_space, render_mode)
