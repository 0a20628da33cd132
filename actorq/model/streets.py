"""`Streets`: any map of one-way streets, from each street's junctions in driving order."""

import difflib
import hashlib
import itertools
import json
import re
import reprlib
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from actorq.model import street_plans
from actorq.model.maps import ABSENT, Ints, Map, read_only
from actorq.model.street_plans import MAX_LINKS
from actorq.model.torus import Torus, sides_of
from actorq.support.errors import InputError, whole
from actorq.support.files import PathLike, read_json, refuse_newer_format
from actorq.support.text import count
from actorq.support.writing import replacing

FORMAT, _KIND = 1, "actorq map"
EXIT = "exit"
_MOST_TO_SUGGEST = 5000  # names, since comparing each with a misspelled one is slow

Position = tuple[float, float]


@attrs.frozen(init=False, repr=False)
class Streets(Map):
    """A map of one-way streets, which goes wherever a `Torus` does.

    A street lists its junctions in driving order, and is *closed* if it ends where it began. A
    junction lies on one street or two. The link ``"street@junction"`` waits at that junction. An
    *open* street has one more link, ``"street@exit"``, by which up to two agents a round leave the
    map. Ids follow the order in which the streets and their junctions are given.

    Args:
        streets: Each street's junctions, by its name. A name is a line of text or a whole number.
        positions: Every junction's ``(x, y)``, with y upward. Only pictures use them.
        label: What summaries and sweeps call the map.

    Attributes:
        succ, pred, orth, borth: Arrays that give, by link id, the id of that conflict neighbour, as
            for a `Torus`. It is negative where there is none, so test it before you index with it.
        head: Likewise, the number of the junction at which each link waits, in order of first
            mention. It is negative for an exit.

    Raises:
        InputError: If a junction is on three streets, a street passes a junction twice, two links
            would have one name, or there are over 2,000,000 links.

    Example:
        >>> import actorq as aq
        >>> city = aq.Streets({"ring": ["a", "b", "c", "a"], "main": ["a", "c"]})
        >>> [city.name(link) for link in range(city.links)]
        ['ring@a', 'ring@b', 'ring@c', 'main@a', 'main@c', 'main@exit']
        >>> city.neighbours(city.id("ring@b"))
        (2, 0, None, 4)
    """

    _streets: tuple[tuple[str, tuple[str, ...]], ...]
    _positions: tuple[Position, ...] | None = attrs.field(eq=False)  # by junction
    _label: str | None = attrs.field(eq=False)

    def __init__(
        self,
        streets: Mapping[Any, Iterable[Any]],
        positions: Mapping[Any, Sequence[float]] | None = None,
        *,
        label: str | None = None,
    ) -> None:
        listed = _streets(streets)
        placed = None if positions is None else _positions(positions, _junctions_of(listed))
        self.__attrs_init__(listed, placed, None if label is None else _name("a map", label))
        if len(self._ids) < self.links:
            twice = next(name for id, name in enumerate(self._names) if self._ids[name] != id)
            raise InputError(f"two links would be called {twice!r}; rename a street or a junction")

    @classmethod
    def grid(
        cls,
        rows: int,
        cols: int | None = None,
        *,
        row_headings: Iterable[str] | None = None,
        col_headings: Iterable[str] | None = None,
    ) -> "Streets":
        """Make a grid with edges: a `Torus` whose streets end, and do not wrap round.

        `rows`, `cols`, `row_headings` and `col_headings` are as for a torus, but a side may be 1.
        Its links have names such as ``"row0@r0c2"`` and ``"col2@exit"``.

        Raises:
            InputError: If it is too large, or the headings do not fit.
        """
        streets, positions, label = street_plans.grid(rows, cols, row_headings, col_headings)
        return cls(streets, positions, label=label)

    @classmethod
    def twisted_torus(cls, rows: int, cols: int | None = None, twist: int = 1) -> "Streets":
        """Make a torus of so many `rows` and `cols`, whose rows wrap round `twist` rows lower down.

        Rows that are so joined make one street, which has the name of the first. Streets take turns
        to head east and west, and columns south and north.

        Raises:
            InputError: If a side is below 2, or it is too large.
        """
        streets, positions, label = street_plans.twisted_torus(rows, cols, twist)
        return cls(streets, positions, label=label)

    @classmethod
    def random(
        cls,
        junctions: int,
        *,
        seed: int = 1,
        streets: int | None = None,
        crossing: float = 1.0,
        two_families: bool = False,
    ) -> "Streets":
        """Make a connected map of closed streets, each of which visits its junctions in any order.

        Args:
            junctions: How many there are, 2 or more.
            seed: The same one gives the same map.
            streets: How many there are. By default about twice the square root of `junctions`.
            crossing: The chance that a junction is on two streets, but for those that connect them.
            two_families: Whether to make sure that it `has_two_families`.

        Raises:
            InputError: If a number is out of range, such as more streets than junctions.
        """
        made, label = street_plans.at_random(junctions, seed, streets, crossing, two_families)
        return cls(made, label=label)

    @classmethod
    def load(cls, path: PathLike) -> "Streets":
        """Read a map from JSON: ``{"streets": {...}, "positions": {...}}``, or the streets alone.

        Unless the file gives a ``label``, that is the file's name, less its suffix.

        Raises:
            InputError: If the file is no such map. The message names the line or the street.
        """
        saved = read_json(path, advice="a map is JSON", unique_keys=True)
        if isinstance(saved, dict) and isinstance(saved.get("streets"), dict):
            refuse_newer_format(path, "map", saved.get("format"), FORMAT)
            for key in sorted(saved.keys() - {"kind", "format", "label", "streets", "positions"}):
                warnings.warn(f"{path}: a map has no use for {key!r}", stacklevel=2)
        elif isinstance(saved, dict) and any(map(_is_no_street, saved.values())):
            example = '{"streets": {"main": ["a", "b"]}, "positions": {"a": [0, 0], "b": [1, 0]}}'
            raise InputError(f"{path}: a map is its streets alone, or else like {example}")
        else:
            saved = {"streets": saved}
        stem = re.sub(_NOT_IN_A_LINE, "?", Path(path).stem).strip()
        try:
            return from_json({"label": stem or None} | saved)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write the map as JSON, for `load` and ``--map``.

        Raises:
            InputError: If it cannot be written.
        """
        parts = {"kind": _KIND, "format": FORMAT} | self.to_json()
        lines = ",\n".join(
            f'"{key}": {json.dumps(v, ensure_ascii=False)}' for key, v in parts.items()
        )
        with replacing(path) as draft:
            draft.write_text(f"{{\n{lines}\n}}\n", "utf-8")

    def to_json(self) -> dict[str, Any]:
        """Return its streets, and any label and positions, as a dict that `json.dumps` accepts."""
        parts = {"label": self._label, "streets": self.streets, "positions": self.positions}
        return {key: value for key, value in parts.items() if value is not None}

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<Streets {self}>"

    def __str__(self) -> str:
        return self._label or f"streets:{self.links}:{self._digest[:6]}"

    @property
    def streets(self) -> dict[str, list[str]]:
        """Each street's junctions, by its name."""
        return {street: list(junctions) for street, junctions in self._streets}

    @property
    def positions(self) -> dict[str, Position] | None:
        """Each junction's ``(x, y)``, by its name, or None if they were not given."""
        placed = self._positions
        return None if placed is None else dict(zip(self._junctions, placed, strict=True))

    @property
    def entries(self) -> list[str]:
        """The name of each open street's first link, which is where agents would enter the map."""
        return [self.name(link) for link in np.flatnonzero(self.pred == ABSENT).tolist()]

    @cached_property
    def links(self) -> int:
        """The number of links."""
        return int(self._firsts[-1])

    @cached_property
    def junctions(self) -> int:
        """The number of junctions."""
        return len(self._junctions)

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """Internal: the shape in which a user may lay out a value for each junction."""
        return (self.junctions,)

    @property
    def size(self) -> str:
        """Internal: what a table's rows call it."""
        return str(self)

    @property
    def in_words(self) -> str:
        """Internal: what a sentence calls it, after "a" or "the"."""
        label = f" ({self._label})" if self._label else ""
        parts = len({first for first, _ in self._colours})
        apart = f" in {parts:,} separate parts" if parts > 1 else ""
        return f"map of {count(len(self._streets), 'street')}{apart}{label}"

    def describe(self) -> dict[str, Any]:
        """Internal: its part of `Scenario.describe`, which is short however large the map is."""
        counts = {"streets": len(self._streets), "junctions": self.junctions, "links": self.links}
        of_a_torus = dict.fromkeys(("rows", "cols", "row_headings", "col_headings"))
        return of_a_torus | {"map": {"label": str(self), **counts, "digest": self._digest}}

    def name(self, link: int) -> str:
        """Return a link's name, such as ``"outer@c"``, from its id.

        Raises:
            InputError: If there is no such link.
        """
        if type(link) is not int or not 0 <= link < self.links:
            link = whole("a link's id", link, 0, self.links - 1)
        return self._names[link]

    def id(self, link: str | int) -> int:
        """Return a link's id, its place in every array, from its name or its id.

        Raises:
            InputError: If this map has no such link.
        """
        if not isinstance(link, str):
            return whole("a link's id", link, 0, self.links - 1)
        if (found := self._ids.get(link.strip())) is None:
            near = difflib.get_close_matches(link, self._names[:_MOST_TO_SUGGEST], n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"they look like {self._names[0]}"
            raise InputError(f"there is no link {reprlib.repr(link)} on this map; {hint}")
        return found

    def junction_name(self, junction: int) -> str:
        """Return the name of a junction, from its number in `head`.

        Raises:
            InputError: If there is no such junction.
        """
        return self._junctions[whole("a junction's number", junction, 0, self.junctions - 1)]

    def ring_sums(self, queues: Ints) -> Ints:
        """Add up an array of queues by link id, for each street."""
        return np.add.reduceat(queues, self._firsts[:-1], dtype=np.int64)

    @cached_property
    def succ(self) -> Ints:
        """An array that gives, by link id, the id of the next link along the same street."""
        succ, lasts = np.arange(1, self.links + 1), self._firsts[1:] - 1
        succ[lasts] = np.where(self.head[lasts] == ABSENT, ABSENT, self._firsts[:-1])
        return read_only(succ)

    @cached_property
    def head(self) -> Ints:
        """An array that gives, by link id, the number of the junction at which it waits."""
        numbers = {name: number for number, name in enumerate(self._junctions)}
        stops = (stop for _, junctions in self._streets for stop in _stops(junctions))
        return read_only(np.array([ABSENT if stop is None else numbers[stop] for stop in stops]))

    @cached_property
    def horizontal(self) -> NDArray[np.bool_]:
        """Internal: its street's family or, with none, whether it comes first at its head."""
        if self._families is not None:
            return read_only(np.repeat(self._families, self.ring_lengths))
        horizontal = np.ones(self.links, bool)
        horizontal[self._meetings[1]] = False
        return read_only(horizontal)

    @cached_property
    def by_street(self) -> Sequence[slice]:
        """Internal: for each street, the part of an array by link id that belongs to it."""
        return tuple(itertools.starmap(slice, itertools.pairwise(self._firsts.tolist())))

    @property
    def has_two_families(self) -> bool:
        """Whether its streets fall in two sets, like rows and columns, that never cross within."""
        return self._families is not None

    @cached_property
    def _firsts(self) -> Ints:
        """The id of each street's first link, and then the number of links."""
        return np.cumsum([0, *(len(_stops(junctions)) for _, junctions in self._streets)])

    @cached_property
    def _junctions(self) -> tuple[str, ...]:
        return _junctions_of(self._streets)

    @cached_property
    def _names(self) -> list[str]:
        return [
            f"{street}@{EXIT if stop is None else stop}"
            for street, junctions in self._streets
            for stop in _stops(junctions)
        ]

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {name: id for id, name in enumerate(self._names)}

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(json.dumps(self._streets).encode()).hexdigest()[:16]

    @cached_property
    def _meetings(self) -> Ints:
        """The two links into each junction that has two, as two arrays, lower ids first."""
        order = np.argsort(self.head, kind="stable")
        heads = self.head[order]
        (places,) = ((heads[:-1] == heads[1:]) & (heads[1:] != ABSENT)).nonzero()
        return np.stack([order[places], order[places + 1]])

    @cached_property
    def _crossed(self) -> Ints:
        """As `_meetings`, but with each link's street."""
        return np.searchsorted(self._firsts, self._meetings, side="right") - 1

    @cached_property
    def _colours(self) -> list[tuple[int, bool]]:
        """For each street, the first of its connected part, and whether it is of that one's family.

        The families are a guess, which is right if there are two.
        """
        crosses: list[list[int]] = [[] for _ in self._streets]
        for one, other in self._crossed.T.tolist():
            crosses[one].append(other)
            crosses[other].append(one)
        colours: dict[int, tuple[int, bool]] = {}
        for first in range(len(crosses)):
            waiting = [(first, True)]
            while waiting:
                street, family = waiting.pop()
                if street not in colours:
                    colours[street] = first, family
                    waiting += ((other, not family) for other in crosses[street])
        return [colours[street] for street in range(len(crosses))]

    @cached_property
    def _families(self) -> list[bool] | None:
        """For each street, whether it is of the first one's family. None if there are not two."""
        families = [family for _, family in self._colours]
        one, other = np.take(families, self._crossed)
        return families if (one != other).all() else None


def _is_no_street(saved: Any) -> bool:
    return isinstance(saved, dict) or (isinstance(saved, list) and dict in map(type, saved))


def _stops(junctions: tuple[str, ...]) -> tuple[str | None, ...]:
    """Where each of a street's links waits. An exit waits nowhere."""
    return junctions[:-1] if _is_closed(junctions) else (*junctions, None)


def _is_closed(junctions: tuple[str, ...]) -> bool:
    return len(junctions) > 1 and junctions[0] == junctions[-1]


def _junctions_of(streets: Iterable[tuple[str, tuple[str, ...]]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for _, junctions in streets for name in junctions))


def _name(what: str, given: Any) -> str:
    if isinstance(given, Integral) and not isinstance(given, bool):
        return str(given)
    if not isinstance(given, str) or not given.strip() or re.search(_NOT_IN_A_LINE, given):
        raise InputError(f"the name of {what} is a line of text, not {reprlib.repr(given)}")
    return str(given.strip())


_NOT_IN_A_LINE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def _streets(given: Any) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(given, Mapping) or not given:
        example = '{"main": ["a", "b", "c"]}'
        raise InputError(
            f"a map lists each street's junctions, as in {example}, not {reprlib.repr(given)}"
        )
    streets: dict[str, tuple[str, ...]] = {}
    streets_at: dict[str, list[str]] = {}
    links = 0
    for key, listed in given.items():
        if (street := _name("a street", key)) in streets:
            raise InputError(f"two streets are called {street!r}")
        if not isinstance(listed, Iterable) or isinstance(listed, str | bytes | Set | Mapping):
            raise InputError(
                f"street {street!r} must list its junctions in order, not {reprlib.repr(listed)}"
            )
        listed = list(itertools.islice(listed, MAX_LINKS + 2))
        if (links := links + len(listed)) > MAX_LINKS + len(given):
            raise InputError(f"the map is past the limit of {MAX_LINKS:,} links")
        what = f"a junction of street {street!r}"
        streets[street] = junctions = tuple(_name(what, each) for each in listed)
        if not junctions:
            raise InputError(f"street {street!r} has no junctions")
        if junctions == junctions[:1] * 2:
            raise InputError(f"street {street!r} is closed, so it needs two junctions or more")
        for junction in junctions[:-1] if _is_closed(junctions) else junctions:
            if street in (others := streets_at.setdefault(junction, [])):
                raise InputError(f"street {street!r} passes junction {junction!r} twice")
            if len(others) == 2:
                three = f"{others[0]!r}, {others[1]!r} and {street!r}"
                raise InputError(f"junction {junction!r} is on streets {three}; two is the most")
            others.append(street)
    return tuple(streets.items())


def _positions(given: Any, junctions: tuple[str, ...]) -> tuple[Position, ...]:
    if not isinstance(given, Mapping):
        raise InputError(f"positions are a dict of (x, y) by junction, not {reprlib.repr(given)}")
    by_name = {_name("a junction", name): position for name, position in given.items()}
    for name in (name for name in junctions if name not in by_name):
        raise InputError(f"junction {name!r} has no position; give one for each junction, or none")
    return tuple(_position(name, by_name[name]) for name in junctions)


def _position(junction: str, given: Any) -> Position:
    try:
        x, y = given
        if all(isinstance(each, Real) and abs(float(each)) < 1e100 for each in (x, y)):
            return float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the position of {junction!r} is two numbers, not {reprlib.repr(given)}")


def from_json(saved: Mapping[str, Any]) -> Streets:
    """The reverse of `Streets.to_json`."""
    return Streets(saved["streets"], saved.get("positions"), label=saved.get("label"))


MAPS = (Torus, Streets)
MapLike = Map | int | tuple[int, int] | str
SPELLINGS = "grid:4x6, twisted:4x6:TWIST or random:JUNCTIONS:SEED"


def spelled(text: str) -> Streets | None:
    """The map that one of `SPELLINGS` stands for, or None if the text is not like any."""
    kind, _, rest = text.strip().partition(":")
    if kind not in ("grid", "twisted", "random") or not rest:
        return None
    size, colon, number = rest.partition(":")
    fits = not colon or (kind != "grid" and re.fullmatch(r"\d{1,30}", number))
    if not fits or (kind == "random" and not re.fullmatch(r"\d{1,30}", size)):
        raise InputError(f"cannot read the map {text!r}; write it like {SPELLINGS}")
    if kind == "random":
        return Streets.random(int(size), seed=int(number or 1))
    if kind == "grid":
        return Streets.grid(*sides_of(size))
    return Streets.twisted_torus(*sides_of(size), int(number or 1))


def as_map(given: MapLike) -> Map:
    """Accept a map, a torus's size such as ``8``, ``(16, 3)`` or ``"16x3"``, or a spelling."""
    if isinstance(given, Map):
        return given
    if isinstance(given, tuple) and len(given) == 2:
        return Torus(*given)
    if isinstance(given, Mapping) or str(given).lower().endswith(".json"):
        how = "Streets(...)" if isinstance(given, Mapping) else f"Streets.load({str(given)!r})"
        raise InputError(f"that is no size; for a map of your own, use actorq.{how} or --map")
    return spelled(str(given)) or Torus(*sides_of(given))
