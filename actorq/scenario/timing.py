"""What keeps the links in step, if anything does."""

from typing import Any

import attrs

from actorq.support.errors import InputError, between, unknown

TIMINGS = ("barrier", "neighbours", "free")


@attrs.frozen
class Timing:
    """``"barrier"``, ``"neighbours"`` or ``"free"``.

    Under free timing each junction's period is off by up to the fraction `drift` for good, and by
    up to `jitter` afresh each round.
    """

    kind: str = "barrier"
    drift: float = attrs.field(kw_only=True)
    jitter: float = attrs.field(kw_only=True)

    @drift.default
    def _drift(self) -> float:
        return 0.02 if self.kind == "free" else 0.0

    @jitter.default
    def _jitter(self) -> float:
        return 0.1 if self.kind == "free" else 0.0

    def __attrs_post_init__(self) -> None:
        if self.kind not in TIMINGS:
            raise unknown("timing", self.kind, TIMINGS)
        for name in ("drift", "jitter"):
            if between(name, getattr(self, name), 0, 0.5) and self.kind != "free":
                raise InputError(f"{name} needs free timing, not {self.kind}")

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "drift": float(self.drift), "jitter": float(self.jitter)}


def as_timing(timing: Timing | str) -> Timing:
    return timing if isinstance(timing, Timing) else Timing(timing)
