"""What a junction observes, and a policy for junctions as a rule for links. No PettingZoo here."""

import operator
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from actorq.control.controls import Rule, own_name
from actorq.control.view import Dice, LinkView, view_in
from actorq.model.dynamics import Flow
from actorq.model.maps import Ints, Map
from actorq.support.errors import InputError

Observation = NDArray[np.float32]
Observe = Callable[[Any, Any], Any]
Policy = Callable[[Any], Any]
Reward = Callable[[Map, Ints], ArrayLike]

SEEN = 8  # links
ONE_EACH, HORIZONTAL, VERTICAL = range(3)


def seen_by(link: LinkView) -> list[int]:
    """The observation of a link's junction, from that link's view alone."""
    orth = link.orth
    own = [None, link.succ, link.pred, link.borth]
    others = [orth, orth.succ, orth.pred, orth.borth]
    pairs = zip(own, others, strict=True) if link.horizontal else zip(others, own, strict=True)
    links: list[Any] = [each for pair in pairs for each in pair]
    queues = [link.queue if each is None else each.queue for each in links]
    return queues + [0 if each is None else each.age for each in links]


def blank_view(torus: Map, link: int, age: int) -> LinkView:
    """The view of a link that is down, and so knows nothing: queues of 0, all of that age."""
    zeros = defaultdict[int, int](int)
    return view_in(torus, link, zeros, zeros, zeros, zeros, Dice(0, link, age), age)


def check_observe(observe: object) -> None:
    if not (observe is None or callable(observe)):
        raise InputError(f"observe is a function of a junction's two links, not {observe!r}")


def action_in(answer: Any) -> int:
    try:
        action = operator.index(answer.item() if hasattr(answer, "item") else answer)
    except (TypeError, ValueError):
        action = -1
    if action not in (ONE_EACH, HORIZONTAL, VERTICAL):
        raise InputError(f"an action is 0, 1 or 2, not {answer!r}")
    return action


@attrs.frozen
class _PolicyRule:
    policy: Policy
    observe: Observe | None

    def __call__(self, link: LinkView) -> Flow:
        if link.orth.absent:  # so its junction is no agent
            return Flow.HOLD
        if self.observe is None:
            seen = np.array(seen_by(link), np.float32)
        else:
            seen = self.observe(*((link, link.orth) if link.horizontal else (link.orth, link)))
        own_action = HORIZONTAL if link.horizontal else VERTICAL
        return Flow.FORWARD if action_in(self.policy(seen)) == own_action else Flow.HOLD


def as_rule(policy: Policy, name: str = "policy", *, observe: Observe | None = None) -> Rule:
    """Turn a policy for `parallel_env` into a local rule, which can be a `Scenario`'s control.

    Each of a junction's two links calls the policy on what that link has heard, and asks for both
    slots if the action gives them to it. So the policy should draw no random numbers, or the two
    may disagree.

    Args:
        policy: A function from one junction's observation to its action: 0, 1 or 2.
        name: What to call the rule in summaries and traces.
        observe: The function that `parallel_env` was given, if any. A link has not heard all that
            the other has, so the function may read only the ``id`` and ``queue`` of each, and its
            ``succ``, ``pred``, ``orth`` and ``borth`` with their ``id``, ``queue`` and ``age``.

    Raises:
        InputError: If `policy` or `observe` cannot be called, or `name` is not some text.

    Example:
        >>> import actorq as aq
        >>> longer = aq.envs.as_rule(lambda seen: 1 if seen[0] > seen[1] else 2)
        >>> aq.run(aq.Scenario(2, control=longer, rounds=3)).controls
        ((0, 'policy'),)
    """
    if not callable(policy):
        raise InputError(f"a policy is a function from an observation to an action, not {policy!r}")
    if not (isinstance(name, str) and name):
        raise InputError(f"a rule's name is some text, not {name!r}")
    check_observe(observe)
    return Rule(own_name(name), _PolicyRule(policy, observe))
