"""Open traffic: agents that turn, depart and arrive.

A round's order is cross, depart, turn, arrive, measure. What chance holds for a link depends on
the seed, the round and the link alone, so compared controls face the same demand.
"""

import enum
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from actorq.model import draws
from actorq.model.draws import Purpose
from actorq.model.dynamics import passing
from actorq.model.torus import Ints, Smalls, Torus
from actorq.support.errors import InputError, RuleError, between, whole
from actorq.support.spans import MAX_ROUNDS

Rates = float | Mapping[str, float] | ArrayLike
Rate = Rates | Callable[[int], Rates]

_LIMITS = {"arrive": 100, "turn": 1, "depart": 1}


class Route(enum.IntEnum):
    """Where an agent goes once it has crossed."""

    AHEAD = 0
    TURN = 1
    DEPART = 2


class Demand(NamedTuple):
    """One round's chance, by link."""

    arrivals: Ints
    first: Smalls  # the Route of the first agent to cross
    second: Smalls


def _frozen(rate: Any) -> Any:
    """A copy that the caller cannot change afterwards."""
    if isinstance(rate, np.ndarray | list):
        return tuple(np.ravel(np.array(rate, dtype=object)).tolist())
    return dict(rate) if isinstance(rate, Mapping) else rate


def _warm_up(rounds: int | None) -> int | None:
    return None if rounds is None else whole("the warm-up", rounds, 0, MAX_ROUNDS)


@attrs.frozen(kw_only=True)
class Traffic:
    """Poisson arrivals for each link and round, and the chances of turning and departing.

    Each rate is a number, an array by link id, a dict by link name (the rest get 0), or a
    function of the round that returns one of those. The figures of a run leave out its first
    `warm_up` rounds, by default a quarter.
    """

    arrive: Rate = attrs.field(default=0.0, converter=_frozen, hash=False)
    turn: Rate = attrs.field(default=0.0, converter=_frozen, hash=False)
    depart: Rate = attrs.field(default=0.0, converter=_frozen, hash=False)
    warm_up: int | None = attrs.field(default=None, converter=_warm_up)

    def __attrs_post_init__(self) -> None:
        for name, limit in _LIMITS.items():
            if isinstance(rate := getattr(self, name), Real | str | None):
                between(name, rate, 0, limit)

    def __bool__(self) -> bool:
        """False if no agent can ever turn, depart or arrive."""
        return any(
            callable(rate) or np.any(list(rate.values()) if isinstance(rate, Mapping) else rate)
            for rate in (getattr(self, name) for name in _LIMITS)
        )

    def check(self, torus: Torus) -> None:
        for name in _LIMITS:
            self._rates(name, torus, 1)

    def describe(self) -> dict[str, Any]:
        described: dict[str, Any] = {}
        for name in _LIMITS:
            rate = getattr(self, name)
            varies = "varies by round" if callable(rate) else "varies by link"
            described[name] = float(rate) if isinstance(rate, Real) else varies
        return described | {"warm_up": self.warm_up}

    def demand(self, torus: Torus, seed: int, round: int) -> Demand:
        routes = np.zeros(2 * torus.links, np.int8)
        for route in (Route.TURN, Route.DEPART):  # departing comes first, so it overwrites
            chance = self._rates(route.name.lower(), torus, round)
            if chance.any():
                drawn = draws.units(draws.key(seed, Purpose[route.name], round), 2 * torus.links)
                routes[(drawn.reshape(2, -1) < chance).ravel()] = route
        drawn = draws.units(draws.key(seed, Purpose.ARRIVE, round), torus.links)
        first, second = routes.reshape(2, -1)
        return Demand(_poisson(self._rates("arrive", torus, round), drawn), first, second)

    def _rates(self, name: str, torus: Torus, round: int) -> NDArray[np.float64]:
        rate, what = getattr(self, name), name
        if callable(rate):
            what = f"{name} in round {round}"
            try:
                rate = rate(round)
            except Exception as error:
                raise RuleError(f"the function for {what} raised {error!r}") from error
        try:
            if isinstance(rate, Mapping):
                rates = np.zeros(torus.links)
                rates[[torus.id(link) for link in rate]] = list(rate.values())
            else:
                rates = np.asarray(rate, float).ravel()
        except (TypeError, ValueError) as error:
            raise InputError(f"{what}: {error}") from None
        if len(rates) not in (1, torus.links):
            raise InputError(f"{what} needs one rate or {torus.links}, not {len(rates)}")
        if (bad := ~((rates >= 0) & (rates <= _LIMITS[name]))).any():
            link = int(bad.argmax())
            where = f" on {torus.name(link)}" if len(rates) > 1 else ""
            between(what + where, rates.item(link), 0, _LIMITS[name])
        return np.broadcast_to(rates, torus.links)


def _poisson(rates: NDArray[np.float64], drawn: NDArray[np.float64]) -> Ints:
    """Invert the Poisson distribution, so that one draw a link is enough."""
    counts = np.zeros(len(drawn), np.int64)
    links, mass, count = np.arange(len(drawn)), np.exp(-rates), 0
    while len(links):
        drawn = drawn - mass
        more = np.flatnonzero((drawn >= 0) & (mass > 0))
        count += 1
        links, drawn = links[more], drawn[more]
        mass = mass[more] * rates[links] / count
        counts[links] = count
    return counts


def cross_open(
    torus: Torus, queues: Ints, green: Smalls, demand: Demand
) -> tuple[Ints, Smalls, Smalls]:
    """The queues after one open round, and how many agents each link passed and saw depart."""
    passed = passing(queues, green)
    ahead, turned, departed = (
        ((passed > 0) & (demand.first == int(route))).view(np.int8)
        + ((passed > 1) & (demand.second == int(route))).view(np.int8)
        for route in Route
    )
    change = ahead[torus.pred] + torus.crosswise(turned[torus.pred]) - passed
    return queues + change + demand.arrivals, passed, departed
