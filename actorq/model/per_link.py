"""Read a number for each link from a user's dict, Series or array, for a load or a rate.

`read` takes a copy, with its labels or its shape, at a time when the map may not be known.
`PerLink.on` then puts that copy in id order. Input that could be read in two ways is refused.
"""

import reprlib
from collections.abc import Mapping
from itertools import pairwise
from numbers import Integral
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.model.maps import Map
from actorq.model.torus import Torus
from actorq.support.errors import InputError

Floats = NDArray[np.float64]


@attrs.frozen
class PerLink:
    """Numbers in id order, or else in the order of `labels`, which are link names or ids."""

    labels: tuple[str | int, ...] | None
    shape: tuple[int, ...]
    data: bytes = attrs.field(repr=False)  # bytes, so that it compares and cannot change

    @property
    def numbers(self) -> Floats:
        return np.frombuffer(self.data, np.float64)

    def on(self, torus: Map, what: str, *, rest: float | None = None) -> Floats:
        """A number for each link, by id. Links with no label get `rest`, if there is one."""
        if self.labels is None:
            flat = [length for length in self.shape if length != 1] == [torus.links]
            by_axis = [(2, *torus.grid_shape), (2, torus.junctions)] * isinstance(torus, Torus)
            if not flat and self.shape not in by_axis:
                shaped = f", shaped {by_axis[0]}" if by_axis else ""
                raise InputError(
                    f"{what} has shape {self.shape}, but a {torus.in_words} needs {torus.links} "
                    f"numbers: flat{shaped} or by link name"
                )
            return self.numbers

        try:
            links = np.array([torus.id(label) for label in self.labels], np.int64)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        times = np.bincount(links, minlength=torus.links)
        if times.max() > 1:
            raise InputError(f"{what} names link {torus.name(int(times.argmax()))} more than once")
        if rest is None and times.min() == 0:
            raise InputError(
                f"{what} lacks link {torus.name(int(times.argmin()))}; "
                f"give all {torus.links} links, with 0 for an empty one"
            )
        numbers = np.full(torus.links, rest, np.float64)
        numbers[links] = self.numbers
        return numbers


def read(what: str, given: Any, *, text: bool = False) -> PerLink:
    """Copy a number, an array, nested lists, a dict or a pandas Series.

    With `text`, strings that spell numbers count as numbers.
    """
    if hasattr(given, "columns") and not isinstance(given, Mapping):
        raise InputError(
            f"{what} is a table; give one column by link name, as in "
            'frame.set_index("link")["queue"]'
        )
    labels = None
    if isinstance(given, Mapping) or _is_series_by_name(given):
        pairs = sorted(given.items(), key=lambda pair: str(pair[0]))  # so equal dicts read equal
        labels = tuple(label for label, _ in pairs)
        for label, following in pairwise(labels):
            if str(label) == str(following):
                raise InputError(f"{what} names link {label} more than once")
        given = [value for _, value in pairs]
    _check_nothing_is_dropped(what, given)
    numbers = _floats(given, text)
    if numbers is None or (labels is not None and numbers.ndim != 1):
        raise InputError(
            f"{what} must be an array of numbers, or a number for each link name, "
            f"not {' '.join(reprlib.repr(given).split())}"
        )
    return PerLink(labels, numbers.shape, numbers.tobytes())


def _is_series_by_name(given: Any) -> bool:
    # Told by its attributes, since actorq does not depend on pandas.
    if not (hasattr(given, "axes") and hasattr(given, "items")):
        return False
    return any(isinstance(label, str) for label in given.index)


def _check_nothing_is_dropped(what: str, given: Any) -> None:
    """Refuse masks and labels, which NumPy would silently drop, however deep in a list."""
    if isinstance(given, list | tuple):
        if not set(map(type, given)) <= {int, float}:
            for item in given:
                _check_nothing_is_dropped(what, item)
    elif hasattr(given, "axes") or hasattr(given, "indexes"):  # pandas or xarray
        axes = given.indexes.values() if hasattr(given, "dims") else given.axes
        if not all(map(_counts_up, axes)):
            raise InputError(
                f"{what} has labels that are neither link names nor whole numbers counting up; "
                "label it by link name, or use .to_numpy() if it is in id order already"
            )
    elif hasattr(given, "mask") and np.ma.is_masked(given):
        raise InputError(f"{what} has masked entries; say what they hold, as with .filled(0)")


def _counts_up(labels: Any) -> bool:
    """Whether labels are rising whole numbers, so the order is right even if they are link ids."""
    numbered = len(labels) > 1 and all(isinstance(label, Integral) for label in labels)
    return numbered and all(one < following for one, following in pairwise(labels))


def _floats(given: Any, text: bool) -> Floats | None:
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "biufOU":  # a complex number or a date would convert too
            return None
        if not text and array.dtype.kind in "OU" and any(isinstance(x, str) for x in array.flat):
            return None
        return np.asarray(array, np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
