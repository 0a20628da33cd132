"""`Timing`: whether links wait for everyone, wait for their neighbours, or keep their own time."""

from typing import Any

import attrs

from actorq.scenario.script import MAX_DELAY
from actorq.support.errors import InputError, between, unknown, whole

TIMINGS = ("barrier", "neighbours", "free")


def _drift(fraction: float) -> float:
    return between("drift", fraction, 0, 0.5)


def _jitter(fraction: float) -> float:
    return between("jitter", fraction, 0, 0.5)


def _talk(ticks: int | None) -> int | None:
    return None if ticks is None else whole("the ticks of talk", ticks, 1, MAX_DELAY)


@attrs.frozen
class Timing:
    """What keeps the links of a `Scenario` in step.

    Args:
        kind: Under ``"barrier"``, no link begins a phase until all have finished the one before.
            Under ``"neighbours"``, a link goes on once it has heard from its neighbours, which
            gives the same queues. Under ``"free"``, each junction follows its own clock and acts on
            what it last heard. Only the barrier can run a central plan.
        drift: Under free timing, the most by which a junction's period is off for the whole run, as
            a fraction up to 0.5. By default 0.02.
        jitter: The same for an error that is drawn afresh in each round. By default 0.1.
        talk: The ticks for which a `Protocol` may talk in each round, after which its links decide
            on what they have. Under the barrier there is no such deadline by default. Under free
            timing, talk always lasts this long by a link's own clock, and by default 100 ticks.

    Raises:
        InputError: If the kind is unknown, or drift or jitter is out of range or is given without
            free timing, or `talk` is given under ``"neighbours"``.
    """

    kind: str = "barrier"
    drift: float = attrs.field(converter=_drift, kw_only=True)
    jitter: float = attrs.field(converter=_jitter, kw_only=True)
    talk: int | None = attrs.field(default=None, converter=_talk, kw_only=True)

    @drift.default
    def _usual_drift(self) -> float:
        return 0.02 if self.kind == "free" else 0.0

    @jitter.default
    def _usual_jitter(self) -> float:
        return 0.1 if self.kind == "free" else 0.0

    def __attrs_post_init__(self) -> None:
        if self.kind not in TIMINGS:
            raise unknown("timing", self.kind, TIMINGS)
        for name in ("drift", "jitter"):
            if getattr(self, name) and self.kind != "free":
                raise InputError(f"{name} needs free timing, not {self.kind}")
        if self.talk is not None and self.kind == "neighbours":
            raise InputError(
                "under neighbours timing talk takes a number of hops, and not of ticks"
            )

    def describe(self) -> dict[str, Any]:
        """Return the settings as a dict for JSON."""
        talk = {} if self.talk is None else {"talk": self.talk}
        return {"kind": self.kind, "drift": self.drift, "jitter": self.jitter} | talk


def as_timing(timing: Timing | str) -> Timing:
    return timing if isinstance(timing, Timing) else Timing(timing)
