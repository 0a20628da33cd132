"""Rebuild a scenario from its trace, and check that playing it again gives the same rounds.

A run repeats exactly, so playing its rounds again brings back every actor's state, and with no
code from the file. A trace names the user's controls, and the user must hand those in again.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from actorq.control.controls import BUILT_IN, Control
from actorq.control.switches import Switch
from actorq.model import loads
from actorq.model.traffic import Traffic
from actorq.protocol import kinds
from actorq.record.fault_log import faults_in
from actorq.record.state import State
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import Crash, Partition, script_from_json
from actorq.scenario.timing import Timing
from actorq.support.errors import InputError
from actorq.support.files import PathLike
from actorq.support.spans import Span
from actorq.trace.file.reader import TraceFile


def is_named(control: Control, name: str) -> bool:
    """A name from the command line, as in ``mine.py:drain``, has its file in front."""
    return (
        name == control.name
        or name.endswith(f":{control.name}")
        or control.name.endswith(f":{name}")
    )


class Differs(InputError):
    """A round came out otherwise than the trace has it."""


class Past:
    """A trace up to `round`, which is `at` or else its last whole round."""

    def __init__(self, path: PathLike, at: int | None = None) -> None:
        self._path, self._trace = path, TraceFile(path)
        self._own: list[str] = []  # the names of the controls that the user has handed in
        try:
            self._trace.require_sound()
            self.round = (
                self._trace.rounds if at is None else self._trace.require_round(at, first=0)
            )
            log = self._trace.fault_log() if self._trace.format > 1 else None
            by_hand = (record for record in log or () if record.chosen_by == "test")
            self._by_hand = faults_in(by_hand, self._trace.torus)  # which now come by script
        except BaseException:
            self._trace.close()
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
        moments = (text.partition(":")[0] for text in self._trace.scenario["switches"])
        timed = [int(after) for after in moments if after.isdecimal()]
        # The rounds show a switch when stuck, unless it was to the same control.
        shown = [after for (after,) in self._trace.query("SELECT after_round FROM switches")]
        listed = (self._trace.meta("result") or {}).get("controls", ())
        every = {0, *timed, *shown, *(each["after"] for each in listed)}
        return sorted(after for after in every if after < max(self.round, 1))

    @property
    def has_switches_to_come(self) -> bool:
        listed = [text for text in self._trace.scenario["switches"] if not text.startswith("0:")]
        return len(listed) >= len(self.switched_after())

    def scenario(
        self, script: Scenario | None = None, also: Iterable[Control] = (), *, whole: bool = True
    ) -> Scenario:
        """The recorded scenario. The user's own parts come from `script`, or are among `also`.

        Unless it is to be `whole`, it lacks the timed switches that were still to come.
        """
        if script is not None and not isinstance(script, Scenario):
            raise InputError(f"expected a Scenario, not {script!r}")
        trace, described = self._trace, self._trace.scenario
        given = [*(script.controls if script else ()), *also]
        in_place = defaultdict[str, list[Control]](list)  # several may wait for "stuck"
        for switch in script.switches if script else ():
            in_place[str(switch.after)].append(switch.control)
        with trace.blaming():
            switches = [text.split(":", 1) for text in described["switches"]]
            if not whole:
                switches = [
                    s for s in switches if s[0] == "stuck" or int(s[0]) < max(self.round, 1)
                ]
            own = script.control if script else None
            first = self._control(described["control"], given, own, has_played=self.round > 0)
            later = []
            for after, name in switches:
                own = in_place[after].pop(0) if in_place[after] else None
                has_played = after.isdecimal() and int(after) < self.round
                later.append(self._control(name, given, own, has_played=has_played))
            faults = described["faults"] or {"fallback": trace.meta("fallback")}
            scenario = Scenario(
                trace.torus,
                self._load(),
                control=first,
                seed=described["seed"],
                switches=[
                    Switch(int(after) if after.isdecimal() else after, control)
                    for (after, _), control in zip(switches, later, strict=True)
                ],
                rounds=described["rounds"],
                max_rounds=described["limit"],
                faults=self._faults(faults, given, script.faults if script else Faults()),
                timing=Timing(**described["timing"]),
                traffic=self._traffic(script),
                name=described["name"],
            )
            with contextlib.suppress(InputError):  # its limit may have been the usual one
                if (unlimited := scenario.replace(max_rounds=None)).limit == scenario.limit:
                    return unlimited
            return scenario

    def _control(
        self, name: str, given: list[Control], in_its_place: Control | None, *, has_played: bool
    ) -> Control:
        """The script's control may go by another name only if some rounds will check it."""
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
        def halves(text: str) -> tuple[str, str]:
            actors, _, rounds = text.rpartition(":")
            return actors, rounds

        def actor(text: str) -> Any:
            return int(text) if text.isdecimal() else text

        crashes, sides = (map(halves, described.get(k, ())) for k in ("crashes", "partitions"))
        earlier, fallbacks = described.get("earlier"), [each.fallback for each in own.so_far]
        return Faults(
            delay=described.get("delay") or 0,
            drop=described.get("drop", 0),
            duplicate=described.get("duplicate", 0),
            rounds=described.get("rounds") or "1..",
            crashes=[Crash(actor(name), rounds) for name, rounds in crashes],
            partitions=[
                Partition([actor(name) for name in names.split("+") if name], rounds)
                for names, rounds in sides
            ],
            fallback=self._control(
                described["fallback"], given + fallbacks, own.fallback, has_played=False
            ),
            script=[*script_from_json(described.get("script", [])), *self._by_hand],
            earlier=earlier
            and (earlier["until"], self._faults(earlier, given, own.at(earlier["until"]))),
        )

    def _traffic(self, script: Scenario | None) -> Traffic:
        if (described := self._trace.scenario["traffic"]) is None:
            return Traffic()
        rates, by_link = {}, self._trace.meta("rates") or {}
        for name in ("arrive", "turn", "depart"):
            rates[name] = rate = by_link.get(name, described[name])
            if isinstance(rate, str):
                if script is None or script.traffic.describe()[name] != rate:
                    raise InputError(
                        f"{self._path} lacks its rate for {name}, which {rate}; "
                        "give the script that has it"
                    )
                rates[name] = getattr(script.traffic, name)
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
        (record,) = trace.round_records(Span(state.round, state.round))
        # Under a plan links gossip once they expect losses, which a script tells them at once.
        if sent != record.messages and not self._by_hand:
            self._refuse(state, f"{record.messages} messages were sent, not {sent}")

    def _refuse(self, state: State, difference: str) -> None:
        causes = [f"{name} is not as it was" for name in dict.fromkeys(self._own)]
        causes.append("a test explored the order of its messages")
        if self._trace.format == 1:
            causes.append("an earlier release played a plan under faults otherwise")
        raise Differs(
            f"{self._path} does not replay: in its round {state.round}, {difference}; "
            f"perhaps {', or '.join(causes)}"
        )
