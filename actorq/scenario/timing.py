"""What keeps the links in step, if anything does."""

from typing import Any

import attrs

from actorq.support.errors import InputError, between, unknown

TIMINGS = ("barrier", "neighbours", "free")


def _drift(fraction: float) -> float:
    return between("drift", fraction, 0, 0.5)


def _jitter(fraction: float) -> float:
    return between("jitter", fraction, 0, 0.5)


@attrs.frozen
class Timing:
    """``"barrier"``, ``"neighbours"`` or ``"free"``.

    Under free timing each junction's period is off by up to the fraction `drift` for good, and by
    up to `jitter` afresh each round.
    """

    kind: str = "barrier"
    drift: float = attrs.field(converter=_drift, kw_only=True)
    jitter: float = attrs.field(converter=_jitter, kw_only=True)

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

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "drift": self.drift, "jitter": self.jitter}


def as_timing(timing: Timing | str) -> Timing:
    return timing if isinstance(timing, Timing) else Timing(timing)
