"""Two reasons to loop in Python after all. Neither reaches the user as an error."""


class Refused(Exception):
    """Numba cannot compile this, and here is why, in a few words."""


class Miscompiled(Exception):
    """Compiled code raised, or answered otherwise than Python does."""
