"""Rebuild a scenario from its trace, and check that playing it again gives the same rounds.

A run repeats exactly, so playing its rounds again brings back every actor's state, and with no
code from the file. A trace names the user's controls, and the user must hand those in again.
"""

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from actorq.control.controls import BUILT_IN, Control
from actorq.control.switches import Switch
from actorq.model import loads
from actorq.model.traffic import RATES, Traffic
from actorq.protocol import kinds
from actorq.record.fault_log import faults_in
from actorq.record.state import State
from actorq.scenario.events import events_in
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.scenario.script import Crash, partition_from, script_from_json
from actorq.scenario.timing import Timing
from actorq.support.errors import InputError
from actorq.support.files import PathLike
from actorq.trace.file.reader import TraceFile


def is_named(control: Control, name: str) -> bool:
    """Whether a control has a name, with or without a file in front as in ``mine.py:drain``."""
    return (
        name == control.name
        or name.endswith(f":{control.name}")
        or control.name.endswith(f":{name}")
    )


class ReplayMismatch(InputError):
    """A round came out otherwise than the trace has it."""


class Past:
    """A trace, open to be played again as far as `round`: `at`, or else its last whole round."""

    def __init__(self, path: PathLike, at: int | None = None) -> None:
        self._path, self._trace = path, (trace := TraceFile(path))
        self._own: list[str] = []  # the names of the controls that the user has handed in
        try:
            trace.require_sound()
            if trace.on_a_road:
                raise InputError(f"{path} ran on SUMO, whose cars it does not hold; run it again")
            self.round = trace.rounds if at is None else trace.require_round(at, first=0)
            log = trace.fault_log() if trace.format > 1 else None
            by_test = (record for record in log or () if record.chosen_by == "test")
            self._by_test = faults_in(by_test, trace.torus)  # a script replays these
        except BaseException:
            trace.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self._trace.close()

    @property
    def control(self) -> str:
        """The name of the control that played the round."""
        return self._trace.control_in(self.round)

    def switched_after(self) -> list[int]:
        """The rounds after which controls have taken over so far, 0 among them."""
        timed = [int(after) for after, _ in self._trace.switches() if after.isdecimal()]
        # The rounds show a switch when stuck, unless it was to the same control.
        shown = [after for after, _ in self._trace.controls_played()]
        listed = (self._trace.meta("result") or {}).get("controls", ())
        every = {0, *timed, *shown, *(each["after"] for each in listed)}
        return sorted(after for after in every if after < max(self.round, 1))

    @property
    def has_switches_to_come(self) -> bool:
        listed = [after for after, _ in self._trace.switches() if after != "0"]
        return len(listed) >= len(self.switched_after())

    def scenario(
        self, supplied: Scenario | None = None, also: Iterable[Control] = (), *, whole: bool = True
    ) -> Scenario:
        """Rebuild the recorded scenario, taking code from `supplied` or from `also`.

        Unless it is to be `whole`, it lacks the timed switches that were still to come.
        """
        if supplied is not None:
            as_scenario(supplied)
        trace, described = self._trace, self._trace.scenario
        given = [*(supplied.controls if supplied else ()), *also]
        in_place = defaultdict[str, list[Control]](list)  # several may wait for "stuck"
        for switch in supplied.switches if supplied else ():
            in_place[str(switch.after)].append(switch.control)
        with trace.reading():
            switches, end = trace.switches(), max(self.round, 1)
            if not whole:
                switches = [s for s in switches if s[0] == "stuck" or int(s[0]) < end]
            own = supplied.control if supplied else None
            first = self._control(described["control"], given, own, has_played=self.round > 0)
            later = []
            for after, name in switches:
                own = in_place[after].pop(0) if in_place[after] else None
                has_played = after.isdecimal() and int(after) < self.round
                control = self._control(name, given, own, has_played=has_played)
                later.append(Switch(_number_or_name(after), control))
            if "measures" in described and not (supplied and supplied.measures):
                advice = "give the script that has them"
                warnings.warn(
                    f"{self._path} had measures, and a trace holds no code; {advice}", stacklevel=3
                )
            faults = described["faults"] or {"fallback": trace.meta("fallback")}
            scenario = Scenario(
                trace.torus,
                self._load(),
                control=first,
                seed=described["seed"],
                switches=later,
                rounds=described["rounds"],
                max_rounds=described["limit"],
                faults=self._faults(faults, given, supplied.faults if supplied else Faults()),
                timing=Timing(**described["timing"]),
                traffic=self._traffic(supplied),
                events=events_in(described),
                measures=supplied.measures if supplied else {},
                name=described["name"],
            )
            with contextlib.suppress(InputError):  # its limit may have been the usual one
                if (unlimited := scenario.replace(max_rounds=None)).limit == scenario.limit:
                    return unlimited
            return scenario

    def _control(
        self, name: str, given: list[Control], in_its_place: Control | None, *, has_played: bool
    ) -> Control:
        """Find the code of the control that the trace calls `name`, among those `given`.

        `in_its_place` is the control that the user's scenario has at the same point. It will do
        under another name too, but only if it `has_played`, so that the replay checks it.
        """
        if name in BUILT_IN:
            return BUILT_IN[name]
        placed = [in_its_place] if in_its_place and in_its_place.name not in BUILT_IN else []
        candidates = [*placed, *given]  # in this order, since two lambdas have one name
        fitting = [each for each in candidates if each.name == name]
        fitting += [each for each in candidates if is_named(each, name)]
        if has_played:
            fitting += placed
        if not fitting:
            raise InputError(
                f"{self._path} ran {name}, which is your own, and a trace holds no code; "
                "give the script that has it, or name it as the control"
            )
        self._own.append(name)
        return attrs.evolve(fitting[0], name=name)

    def _load(self) -> Any:
        trace, queues = self._trace, self._trace.state(0).queues
        with contextlib.suppress(InputError):
            load = loads.as_load(trace.scenario["load"])
            load.check(trace.torus)
            if (load.queues(trace.torus, trace.scenario["seed"]) == queues).all():
                return load
        return queues

    def _faults(self, described: Any, given: list[Control], own: Faults) -> Faults:
        crashes = (text.rpartition(":") for text in described.get("crashes", ()))
        earlier, fallbacks = described.get("earlier"), [each.fallback for each in own.so_far]
        return Faults(
            delay=described.get("delay") or 0,
            drop=described.get("drop", 0),
            duplicate=described.get("duplicate", 0),
            rounds=described.get("rounds") or "1..",
            kinds=described.get("kinds"),
            in_order=described.get("in_order", False),
            crashes=[Crash(_number_or_name(name), rounds) for name, _, rounds in crashes],
            partitions=list(map(partition_from, described.get("partitions", ()))),
            fallback=self._control(
                described["fallback"], given + fallbacks, own.fallback, has_played=False
            ),
            script=[*script_from_json(described.get("script", [])), *self._by_test],
            earlier=earlier
            and (earlier["until"], self._faults(earlier, given, own.at(earlier["until"]))),
        )

    def _traffic(self, supplied: Scenario | None) -> Traffic:
        if (described := self._trace.scenario["traffic"]) is None:
            return Traffic()
        rates, by_link = {}, self._trace.meta("rates") or {}
        for name in RATES:
            rates[name] = rate = by_link.get(name, described[name])
            if isinstance(rate, str):
                if supplied is None or supplied.traffic.describe()[name] != rate:
                    raise InputError(
                        f"{self._path} lacks its rate for {name}, which {rate}; "
                        "give the script that has it"
                    )
                rates[name] = getattr(supplied.traffic, name)
                self._own.append(f"the rate for {name}")
        return Traffic(**rates, warm_up=described["warm_up"])

    def check(self, state: State) -> None:
        """Refuse a round that has come out otherwise than the trace has it."""
        if state.round > self.round:
            return
        trace, recorded = self._trace, self._trace.state(state.round)
        for what, then, now in (
            ("green slots", recorded.green, state.green),
            ("agents", recorded.queues, state.queues),
        ):
            for link in np.flatnonzero(then != now).tolist():
                self._refuse(state, f"{trace.names[link]} had {then[link]} {what}, not {now[link]}")
        sent = sum(state.messages.values())
        if trace.format == 1:  # when the clock announced every switch
            sent -= sum(state.messages.get(k.name, 0) for k in (kinds.SWITCH, kinds.SWITCHED))
        (record,) = trace.round_records(state.round, state.round)
        # Under a plan links gossip once they expect losses, which a script tells them at once.
        if sent != record.messages and not self._by_test:
            self._refuse(state, f"{record.messages} messages were sent, not {sent}")

    def _refuse(self, state: State, difference: str) -> None:
        causes = [f"{name} is not as it was" for name in dict.fromkeys(self._own)]
        causes.append("a test explored the order of its messages")
        if self._trace.format == 1:
            causes.append("an earlier release played a plan under faults otherwise")
        raise ReplayMismatch(
            f"{self._path} does not replay: in its round {state.round}, {difference}; "
            f"perhaps {', or '.join(causes)}"
        )


def _number_or_name(text: str) -> Any:
    return int(text) if text.isdecimal() else text
