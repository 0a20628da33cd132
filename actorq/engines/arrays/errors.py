"""Two reasons to run a control in Python after all. Neither reaches the user as an error."""


class Refused(Exception):
    """Machine code might not mean what Python means here, and this is why, in a few words."""


class Miscompiled(Exception):
    """Compiled code answered otherwise than Python does, which is a fault in actorq."""

    def __init__(self, rule: str, reason: str) -> None:
        super().__init__(rule, reason)
        self.rule, self.reason = rule, reason
