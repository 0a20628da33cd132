"""Open traffic: agents that turn, depart and arrive.

A round's order is cross, depart, turn, arrive, measure. A link's random draws depend on the seed,
the round and the link alone, so compared controls face the same demand.
"""

import copy
import enum
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from actorq.model import draws, per_link
from actorq.model.draws import Purpose
from actorq.model.dynamics import passing
from actorq.model.maps import ABSENT, Ints, Map, Smalls
from actorq.support.errors import InputError, RuleError, between, located, whole
from actorq.support.spans import MAX_ROUNDS
from actorq.support.values import BY_CONTENT

Rates = float | Mapping[str, float] | ArrayLike
Rate = Rates | Callable[[int], Rates]

_LIMITS = {"arrive": 100, "turn": 1, "depart": 1}
RATES = tuple(_LIMITS)
MOST_ARRIVALS = 1000  # at a link in a round: at the highest rate, the chance of more rounds to 0


class Movement(enum.IntEnum):
    """Where an agent goes once it has crossed."""

    AHEAD = 0
    TURN = 1
    DEPART = 2


class Demand(NamedTuple):
    """What was drawn for one round, by link."""

    arrivals: Ints
    first: Smalls  # the Movement of the first agent to cross
    second: Smalls
    on_a_road: bool = False  # so no link passes anyone, and `arrivals` is each queue's net change


class RoundRates(NamedTuple):
    """The rates of one round, by link."""

    turn: NDArray[np.float64]
    depart: NDArray[np.float64]
    arrive: NDArray[np.float64]

    def demand(self, seed: int, round: int) -> Demand:
        links = len(self.arrive)
        movements = np.zeros(2 * links, np.int8)
        # Departing comes first, so it overwrites.
        for movement, chance in ((Movement.TURN, self.turn), (Movement.DEPART, self.depart)):
            if chance.any():
                drawn = draws.units(draws.key(seed, Purpose[movement.name], round), 2 * links)
                movements[(drawn.reshape(2, -1) < chance).ravel()] = movement
        drawn = draws.units(draws.key(seed, Purpose.ARRIVE, round), links)
        first, second = movements.reshape(2, -1)
        return Demand(_poisson(self.arrive, drawn), first, second)


class _Flattened(tuple[float, ...]):
    """An array of rates as a flat tuple. Its `shape` is checked once the map is known."""

    shape: tuple[int, ...]


def checked_rate(name: str, rate: Any) -> float:
    return between(name, rate, 0, _LIMITS[name])


def _own_copy(name: str, rate: Any) -> Any:
    """A rate as plain values, which the caller cannot change afterwards.

    Numbers keep their type and order, since the fingerprints of stored sweeps depend on both.
    """
    if callable(rate) or isinstance(rate, _Flattened):
        return rate
    if isinstance(rate, Real | str | None):
        checked_rate(name, rate)
        return rate
    given = per_link.read(name, rate, text=True)
    if given.labels is not None:
        return copy.deepcopy(dict(rate.items()))
    if not given.shape:
        return checked_rate(name, given.numbers.item())
    flattened = _Flattened(np.array(rate, object).ravel().tolist())
    flattened.shape = given.shape
    return flattened


def _arrive(rate: Rate) -> Any:
    return _own_copy("arrive", rate)


def _turn(rate: Rate) -> Any:
    return _own_copy("turn", rate)


def _depart(rate: Rate) -> Any:
    return _own_copy("depart", rate)


def _warm_up(rounds: int | None) -> int | None:
    return None if rounds is None else whole("the warm-up", rounds, 0, MAX_ROUNDS)


@attrs.frozen(kw_only=True)
class Traffic:
    """Open traffic for a `Scenario`: agents that arrive, turn and leave.

    Without it, every agent keeps to its own street. Each of the three rates is one of:

    - a number, for every link;
    - a dict or pandas Series by link name, in which a link that is left out gets 0;
    - an array, in any shape that `actorq.loads.array` takes;
    - a function of the round's number that returns one of those.

    Args:
        arrive: The mean number of new agents on a link in a round, up to 100. They are Poisson.
        turn: The chance that an agent turns into the other street, once it has crossed a junction
            on two streets and has not departed.
        depart: The chance that an agent leaves the map once it has crossed a junction. At an exit
            it always does.
        warm_up: How many rounds to leave out of the run's averages, by default the first quarter.

    Raises:
        InputError: If a rate is out of range or in another form. Rates for each link are checked
            against the map when the scenario is made.

    Example:
        >>> import actorq as aq
        >>> traffic = aq.Traffic(arrive=0.1, turn=0.2, depart=0.2)
        >>> aq.run(aq.Scenario(2, "uniform:0", traffic=traffic, rounds=40)).traffic.warm_up
        10
    """

    arrive: Rate = attrs.field(default=0.0, converter=_arrive, eq=BY_CONTENT, hash=False)
    turn: Rate = attrs.field(default=0.0, converter=_turn, eq=BY_CONTENT, hash=False)
    depart: Rate = attrs.field(default=0.0, converter=_depart, eq=BY_CONTENT, hash=False)
    warm_up: int | None = attrs.field(default=None, converter=_warm_up)

    def __bool__(self) -> bool:
        """False if no agent can ever turn, depart or arrive."""
        return any(map(_may_be_positive, (self.arrive, self.turn, self.depart)))

    @property
    def varies(self) -> bool:
        """Whether some rate is a function of the round."""
        return callable(self.arrive) or callable(self.turn) or callable(self.depart)

    def check(self, torus: Map) -> None:
        """Internal: refuse rates that do not fit a map."""
        for name in _LIMITS:
            self.rates(name, torus, 1)

    def describe(self) -> dict[str, Any]:
        """Return the settings as a dict for JSON. A rate that is not one number is put in words."""
        described: dict[str, Any] = {}
        for name in _LIMITS:
            rate = getattr(self, name)
            varies = "varies by round" if callable(rate) else "varies by link"
            described[name] = float(rate) if isinstance(rate, Real) else varies
        return described | {"warm_up": self.warm_up}

    def demand(self, torus: Map, seed: int, round: int) -> Demand:
        """Internal: draw one round's arrivals, turns and departures."""
        return self.rates_in(torus, round).demand(seed, round)

    def rates_in(self, torus: Map, round: int) -> RoundRates:
        """Internal: all three rates in one round, by link."""
        return RoundRates(*(self.rates(name, torus, round) for name in RoundRates._fields))

    def rates(self, name: str, torus: Map, round: int) -> NDArray[np.float64]:
        """Internal: the rate called `name` in one round, checked and by link."""
        rates = self._as_given(name, torus, round)
        if torus.has_gaps and name == "turn":
            return np.where(torus.orth == ABSENT, 0.0, rates)
        if torus.is_open and name == "depart":
            return np.where(torus.succ == ABSENT, 1.0, rates)
        return rates

    def _as_given(self, name: str, torus: Map, round: int) -> NDArray[np.float64]:
        rate, what = getattr(self, name), name
        if callable(rate):
            what = f"{name} in round {round}"
            try:
                rate = rate(round)
            except Exception as error:
                blamed = RuleError(f"the function for {what} raised {error!r}")
                raise located(blamed, round) from error
        if isinstance(rate, int | float):  # most are, and this runs three times a round
            return np.broadcast_to(between(what, rate, 0, _LIMITS[name]), torus.links)
        if isinstance(rate, _Flattened):
            rate = np.array(rate).reshape(rate.shape)
        if rate is None:
            raise InputError(f"the function for {what} returned None, not a rate")
        given = per_link.read(what, rate, text=True)
        one_for_all = given.labels is None and len(given.numbers) == 1
        rates = given.numbers if one_for_all else given.on(torus, what, rest=0)
        if (bad := ~((rates >= 0) & (rates <= _LIMITS[name]))).any():
            link = int(bad.argmax())
            where = f" on {torus.name(link)}" if len(rates) > 1 else ""
            between(what + where, rates.item(link), 0, _LIMITS[name])
        return np.broadcast_to(rates, torus.links)


@attrs.frozen(kw_only=True)
class Road(Traffic):
    """Stands for the cars of another simulator, with its settings. See `engines.road`."""

    slot: int
    yellow: int
    halted: bool

    def __bool__(self) -> bool:
        return True

    def describe(self) -> dict[str, Any]:
        settings = {"slot": self.slot, "yellow": self.yellow, "halted": self.halted}
        return super().describe() | {"sumo": settings}

    def demand(self, torus: Map, seed: int, round: int) -> Demand:
        nobody = np.zeros(torus.links, np.int8)
        return Demand(np.zeros(torus.links, np.int64), nobody, nobody, on_a_road=True)


def _may_be_positive(rate: Any) -> bool:
    if isinstance(rate, int | float):  # most are, and every run asks many times
        return bool(rate)
    return callable(rate) or bool(
        np.any(list(rate.values()) if isinstance(rate, Mapping) else rate)
    )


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
    torus: Map, queues: Ints, green: Smalls, demand: Demand
) -> tuple[Ints, Smalls, Smalls]:
    """The queues after one open round, and how many agents each link passed and saw depart."""
    passed = passing(queues, green)
    ahead, turned, departed = (
        ((passed > 0) & (demand.first == int(movement))).view(np.int8)
        + ((passed > 1) & (demand.second == int(movement))).view(np.int8)
        for movement in Movement
    )
    change = (
        torus.beside("pred", ahead) + torus.beside("borth", torus.beside("pred", turned)) - passed
    )
    return queues + change + demand.arrivals, passed, departed
