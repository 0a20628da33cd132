"""The walker: the one piece of code that says what a user's rule, protocol or data consists of.

It starts from some values, and takes each object apart into its parts. From a function it goes on
to the variables that the code names, and from a class or a module to its members. It stops at
libraries. What it finds is a `Snapshot`, from which every copy and every digest is made.

It fails closed. Whatever it cannot read, or does not know to stay within the run, is a *doubt* in
the snapshot, with the path to the thing. Each caller has a safe way to go on from there.

A class may have a method that no run calls, such as one that saves it to a file. So the members of
classes and modules are walked in two stages: those that some code names, and then the *dormant*
rest, which count as state but raise no doubt.
"""

import builtins
import enum
import functools
import inspect
import math
import operator
import sys
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from types import BuiltinMethodType, FunctionType, ModuleType
from typing import Any

import numpy as np

from actorq.usercode import libraries
from actorq.usercode.definitions import imported, is_scope, parts_of_definition
from actorq.usercode.libraries import package_of
from actorq.usercode.names import Mention, names_in
from actorq.usercode.parts import (
    ATOMS,
    CACHE,
    Parts,
    attributes,
    is_constant,
    is_fixed,
    owner_of,
    parts_of,
)
from actorq.usercode.snapshot import Part, Snapshot, Variable
from actorq.usercode.variables import ABSENT, is_settable, is_special, is_variable, members, read

_Wanted = Callable[[Any, str], bool]  # whether to walk the member of a namespace with some name
_BYTES_A_VALUE = 256  # so many bytes of an array take about as long to read as one value
# Code that names one of these can look up any attribute, without naming it.
_BY_STRING = {"getattr", "setattr", "vars", "attrgetter", "methodcaller", "eval", "exec", "globals"}
_BY_STRING |= {"__dict__", "__getattribute__"}
_CONSTRUCTORS = {"__new__", "__init__", "__post_init__", "__attrs_post_init__"}
_CAN_CONSTRUCT = {"type", "__class__", "replace", "evolve"}  # these make one object from another
_FIELDS = ("__dataclass_fields__", "__attrs_attrs__")  # which the function `fields` returns
_ANNOTATIONS = ("__annotat", "__conditional_annot")  # which may name what was never imported
_UNREAD = {"__annotations__", "get_type_hints", "__doc__"}  # ways to what the walker leaves out
_FORMULAS = [abs, all, any, bool, divmod, float, int, len, max, min, pow, range, round, sum, tuple]


def take_apart(
    values: Mapping[str, object],
    *,
    shared: Collection[type] = (),
    most: float = math.inf,
    follow_code: bool = True,
    made: type | None = None,
    for_workers: bool = False,
) -> Snapshot:
    """Take a snapshot of some values, and of all that they can reach.

    Args:
        values: Each under the name by which a doubt should call it.
        shared: Classes whose objects are not to be looked into.
        most: Give up, with a doubt, past this many values.
        follow_code: If false, do not look into functions, classes and modules.
        made: A class among the values whose constructor will not be called again.
        for_workers: Also take what another process needs to define the classes again.
    """
    own_packages = libraries.own_packages(values.values() if follow_code else ())
    walker = _Walker(own_packages, shared, most, follow_code)
    try:
        walker.walk(values, made, for_workers)
    except (_TooLarge, RecursionError) as error:
        why = "too large" if isinstance(error, _TooLarge) else "nested too deeply"
        doubt = f"keeps state ({walker.path(3)}) that is {why} to follow"
        return Snapshot(opaque=doubt, is_whole=False, size=walker.found.size)
    return walker.found


def digest_of(data: object) -> str:
    """A digest of a value, in which functions and classes count by name alone."""
    return take_apart({"": data}, follow_code=False).digest()


def copy_data(data: Any, shared: Collection[type] = ()) -> Any:
    """A copy of a value, which shares its functions and classes, and what cannot be read."""
    if is_fixed(data) or isinstance(data, type):
        return data
    return take_apart({"": data}, shared=shared, follow_code=False).copy()[0][""]


class _TooLarge(Exception):
    pass


class _Walker:
    def __init__(self, own: set[str], shared: Collection[type], most: float, code: bool) -> None:
        self.found, self._shared, self._most = Snapshot(), shared, most
        self._own_packages, self._follows_code = own, code
        self._is_users = functools.partial(libraries.is_users, own_packages=self._own_packages)
        self.title = ""  # of the variable that is being walked
        self._trail: list[Any] = []  # the objects that lead from it to the present one
        # These go by `id`. The snapshot keeps each object alive, so that no other takes its id.
        self._parts: dict[int, Part] = {}
        self._library_names: dict[int, tuple[str, str]] = {}
        self._variables: set[tuple[int, str]] = set()
        self._namespaces: dict[int, tuple[Any, set[str]]] = {}  # each with the members done
        self._called: set[int] = set()  # the classes that the code may make objects of
        self._waiting: deque[Any] = deque()  # functions and enum members
        self._named: set[str] = set()  # the attributes, and the libraries' things, that code names
        self._assigned: set[str] = set()  # the attributes that code assigns to
        self._rebound: set[str] = set()  # the globals and closures' variables that it assigns to
        self._caches: list[tuple[Any, str]] = []  # those that hold results, each with its path
        self._buffers: dict[int, Any] = {}  # the first to be met of those that share some memory
        self._is_dormant = False

    def walk(self, values: Mapping[str, object], made: type | None, for_workers: bool) -> None:
        found = self.found
        for self.title, value in values.items():
            part = self._take(value)
            found.variables.append(Variable(self.title, None, self.title, part, len(found.objects)))
        self._called -= set(map(id, made.__mro__ if made else ()))
        if self._follows_code:
            self._walk_code(self._may_use)
        for cache, path in self._caches:
            if not _only_computes(cache, self._rebound, set()):
                self._doubt("forgotten", f"holds a cache ({path}) whose results may be state")
        if not self._follows_code:
            return
        if unread := self._named & _UNREAD:
            self._doubt("outside", f"uses {min(unread)}, which actorq does not follow")
        found.outside = found.outside or libraries.reach_by_methods(found.packages, self._named)
        found.draws |= libraries.draws_by_methods(found.packages, self._named)
        found.names = None if self._named & _BY_STRING else set(self._named)
        found.in_use, self._is_dormant = len(found.objects), True
        self._walk_code(is_variable)
        found.state_ends = len(found.variables)
        if for_workers:
            self._walk_code(lambda each, name: isinstance(each, type) and is_settable(each, name))

    def _doubt(self, kind: str, what: str) -> None:
        """Keep the first doubt of each kind. ``{}`` stands for the path to the present object."""
        if not self._is_dormant and getattr(self.found, kind) is None:
            setattr(self.found, kind, what.replace("{}", self.path()))

    def path(self, depth: int | None = None) -> str:
        path, owner = self.title, self._trail[0] if self._trail else None
        for value in self._trail[1:depth]:
            if step := next((step for step, item in _steps(owner) if item is value), None):
                path, owner = path + step, value
        return path

    # Record each object once, as a numbered part.

    def _take(self, value: Any) -> Part:
        """The part that stands for a value which the code can get hold of."""
        if type(value) in ATOMS:
            return value
        part = self._part(value)
        # That an object has a class does not mean that the code can call the class.
        if self._follows_code and not (self._trail and value is type(self._trail[-1])):
            self._use(value)
        return part

    def _take_all(self, values: Collection[Any]) -> tuple[Part, ...]:
        self.found.size += len(values)
        if self.found.size > self._most:
            raise _TooLarge
        return tuple(values if ATOMS.issuperset(map(type, values)) else map(self._take, values))

    def _part(self, value: Any) -> Part:
        if type(value) in ATOMS:
            return value
        if (part := self._parts.get(id(value))) is None:
            self._trail.append(value)
            part = self._add_tuple(value) if type(value) is tuple else self._add(value)
            self._trail.pop()
        return part

    def _add_tuple(self, value: tuple[Any, ...]) -> Part:
        """It has no number, but does have just one part, so that ``is`` works on it in a copy."""
        items = self._take_all(value)
        if items is value:
            return value
        part = self._parts.setdefault(id(value), items)  # one of its items may have led back to it
        self.found.tuples[id(part)] = value
        return part

    def _add(self, value: Any) -> Part:
        kind = type(value)
        is_plain = kind in (list, dict, set) and not is_scope(value) and value is not sys.modules
        if is_plain and (parts := parts_of(value)):  # most are, so they go first
            return self._record(value, parts)
        if kind in self._shared:
            return self._keep(value, kind.__name__)
        if is_constant(kind):
            self.found.packages.add(package_of(kind.__module__))
            self._keep(value, f"{kind.__name__} {value!r}")
            return self._parts.pop(id(value))  # so equal constants count alike, one object or two
        if name := libraries.name_of(value, self._own_packages):
            self._library_names[id(value)] = name
            is_pickled = callable(value) and name[0] != "types"
            by_name = None if is_pickled else Parts(functools.partial(imported, *name))
            return self._keep(value, ".".join(name), by_name)
        if parts := parts_of_definition(value):
            return self._define(value, parts)
        if (parts := parts_of(value)) is None:
            self._doubt("opaque", f"holds a {kind.__name__} ({{}}), whose state cannot be read")
            return self._keep(value, kind.__name__, Parts(functools.partial(_same, None)))
        self._meet_class(kind)
        if not parts.is_whole:
            self._doubt("outside", f"holds a {kind.__name__} ({{}}) that cannot all be read")
        if kind is CACHE and value.cache_info().currsize:
            self._caches.append((value, self.path()))
        owner = None if parts.make is np.ndarray else owner_of(value)  # that makes a true view
        if owner is not None and self._buffers.setdefault(id(owner), value) is not value:
            self._doubt("forgotten", "holds a view ({}) that a copy would cut off from its base")
        if kind is BuiltinMethodType or kind.__module__ == "operator":  # as good as naming it
            self._named.add(getattr(value, "__name__", kind.__name__))
        self.found.size += value.nbytes // _BYTES_A_VALUE if kind is np.ndarray else 0
        part = self._record(value, parts)
        if issubclass(kind, enum.Enum):  # a member is a definition, and its attributes a variable
            self.found.kept[part[0]] = value
            self._waiting.append(value)
        return part

    def _record(self, value: object, parts: Parts) -> Part:
        part, (make, needs, _, holds, _) = self._number(value, parts), parts
        # Pickle's own way to make an object does not count as a call by the user's code.
        maker = (self._part(needs[0]),) if make is operator.call else ()
        needs = maker + self._take_all(needs[len(maker) :]) if needs else ()
        self.found.objects[part[0]] = (make.__name__, needs, self._take_all(holds))
        return part

    def _keep(self, value: object, label: str, parts: Parts | None = None) -> Part:
        """Record what copies share. A worker makes it from `parts`, or else gets it by pickle."""
        parts = parts or Parts(functools.partial(_same, value))
        part = self._number(value, parts)
        self.found.kept[part[0]] = value
        self.found.objects[part[0]] = (label, tuple(map(self._part, parts.needs)), ())
        return part

    def _number(self, value: object, parts: Parts) -> Part:
        found = self.found
        part = self._parts[id(value)] = [len(found.objects)]
        found.objects.append(("", (), ()))
        found.recipes.append((parts.make, parts.fill))
        found.originals.append(value)
        return part

    def _define(self, value: Any, parts: Parts) -> Part:
        kind = type(value)
        label = value.__qualname__ if issubclass(kind, type | FunctionType) else kind.__name__
        self.found.definitions.append(value)
        if not self._follows_code:
            return self._keep(value, label)
        part = self._keep(value, label, parts)
        if kind is FunctionType:
            self._waiting.append(value)
        elif issubclass(kind, type):
            self._open(value)
            for base in value.__mro__[1:-1]:
                self._meet_class(base)
        elif "numba" in kind.__module__:
            self.found.packages.add("numba")
        return part

    # Judge what the code can do with the values that it can get hold of.

    def _use(self, value: Any, is_seeded: bool = False) -> None:
        """Note that the code can do anything with a value: call it, or look into it."""
        kind = type(value)
        if issubclass(kind, ModuleType):
            self._open(vars(value) if self._is_users(vars(value)) else value)
        elif is_scope(value):
            self._named.add("globals")
            self._open(value)
        else:
            for each in value.__mro__ if issubclass(kind, type) else (value,):
                self._called.add(id(each))
                if name := self._library_names.get(id(each)):
                    self._judge(*name, is_seeded)

    def _judge(self, module: str, name: str, is_seeded: bool = False) -> None:
        """Note that the code uses something of a library's."""
        if not self._is_dormant:
            self.found.packages.add(package_of(module))
            self._named.add(name := name.rpartition(".")[2])
            self.found.draws |= libraries.draws(module, name)
            if reach := libraries.reach(module, name, is_seeded):
                self._doubt("outside", reach)

    def _meet_class(self, kind: type) -> None:
        """Note that the code has objects of a class, which may be a library's."""
        if not (self._is_dormant or self._is_users(libraries.scope_of(kind))):
            self.found.packages.add(package := package_of(kind.__module__))
            if package == "logging" or not libraries.is_known(package):
                self._doubt("outside", f"holds a {package}.{kind.__name__} ({{}}), a library's own")

    def _follow(self, value: Any, path: Iterable[str], is_seeded: bool, is_assigned: bool) -> None:
        """Note the use of a name such as ``np.random.rand``, by going from module to module."""
        title, is_theirs = self.title, False
        for name in path:
            if not issubclass(type(value), ModuleType):
                break
            if is_theirs := not self._is_users(vars(value)):
                value = self._library_member(value, name, is_seeded)
            elif (value := self._variable(scope := vars(value), name)) is ABSENT:
                self._open(scope)  # it may have a __getattr__
            self.title = title
        is_theirs = is_theirs or id(value) in self._library_names or is_constant(type(value))
        if is_assigned and is_theirs:
            self._doubt("outside", "keeps state in a library (in {})")
        self._use(value, is_seeded)

    def _library_member(self, module: ModuleType, name: str, is_seeded: bool = False) -> Any:
        """Note the use of a library's member. Return it if it is a module, and otherwise None."""
        value = getattr(module, name, None) if libraries.is_known(module.__name__) else None
        self._judge(module.__name__, name, is_seeded)
        if libraries.is_added_to(module, name, value):
            self._doubt("outside", f"keeps state in a library ({module.__name__}.{name})")
        return value if isinstance(value, ModuleType) else None

    # Follow code to the variables that it names.

    def _variable(self, home: Any, name: str, title: str = "") -> Any:
        """Record a variable, once, and return its value."""
        value = read(home, name)
        self.title = title or f"{home.get('__name__') if is_scope(home) else home.__name__}.{name}"
        if (id(home), name) not in self._variables:
            self._variables.add((id(home), name))
            place, part = self._part(home), [] if value is ABSENT else self._part(value)
            variable = Variable(self.title, place, name, part, len(self.found.objects))
            self.found.variables.append(variable)
        return value

    def _open(self, namespace: Any) -> None:
        """Put a class's or module's members up for walking. A user's module goes by its globals."""
        if id(namespace) not in self._namespaces:
            self._namespaces[id(namespace)] = namespace, set()
            if not isinstance(namespace, ModuleType):
                self.found.namespaces.append(self._part(namespace))

    def _walk_code(self, is_wanted: _Wanted) -> None:
        """Walk functions and wanted members in turn, since each may lead to more of the other."""
        while True:
            while self._waiting:
                if type(each := self._waiting.popleft()) is FunctionType:
                    self._walk_function(each)
                else:
                    self._variable(each, "__dict__", f"{type(each).__name__}.{each.name}")
            wanted = [
                (namespace, name, done)
                for namespace, done in self._namespaces.values()
                for name in self._unread(namespace, done, is_wanted)
            ]
            if not wanted:
                return
            for namespace, name, done in wanted:
                done.add(name)
                if isinstance(namespace, ModuleType):
                    self._use(self._library_member(namespace, name))
                    continue
                value = self._variable(namespace, name)
                is_library = type(value) is ModuleType and id(value) in self._library_names
                if name in self._named or not is_library:  # nobody looks up an import by a string
                    self._use(value)
                if type(value) is classmethod and not is_special(name):
                    self._use(namespace)

    def _unread(self, namespace: Any, done: set[str], is_wanted: _Wanted) -> list[str]:
        if not isinstance(namespace, ModuleType):
            names = (name for name in members(namespace) if name not in done)
            return [n for n in names if not n.startswith(_ANNOTATIONS) and is_wanted(namespace, n)]
        if self._named & _BY_STRING or self._assigned.intersection(dir(namespace)):
            self._doubt("outside", f"can use any part of {namespace.__name__}")
        return [] if self._is_dormant else sorted(self._named.intersection(dir(namespace)) - done)

    def _may_use(self, namespace: Any, name: str) -> bool:
        """Whether a run may use a member of a class or module."""
        if not is_variable(namespace, name):
            is_named = name in self._named or (name in _FIELDS and "fields" in self._named)
            return is_named and is_settable(namespace, name)
        if name in _CONSTRUCTORS:
            return id(namespace) in self._called or bool(self._named & _CAN_CONSTRUCT)
        if is_special(name):
            return name != "__repr__" and not _is_generated(members(namespace)[name])
        is_handler = name.startswith("on_") or (name == "timeout" and "set_timer" in self._named)
        if name in self._named or is_handler or self._named & _BY_STRING:
            return True
        # A library calls the methods of its own base classes, as actorq does those of a protocol.
        bases = namespace.__mro__ if isinstance(namespace, type) else ()
        return any(name in vars(base) and id(base) not in self._namespaces for base in bases)

    def _walk_function(self, function: FunctionType) -> None:
        code, scope, names = function.__code__, function.__globals__, names_in(function.__code__)
        title = function.__qualname__.rpartition("<locals>.")[2]
        # attrs writes the hash of a string into a class's __hash__, and that varies by process.
        digest = "" if _is_generated(function) and code.co_name == "__hash__" else names.digest
        end = len(self.found.objects)
        self.found.variables.append(Variable(f"the code of {title}", (), "", digest, end))
        for name in ("__defaults__", "__kwdefaults__"):
            if getattr(function, name):
                self._variable(function, name, f"a default of {title}")
        self._variable(function, "__dict__", f"an attribute of {title}")
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        closure = {name: self._variable(cell, "cell_contents", name) for name, cell in cells}
        self.title = title
        if not is_scope(scope):
            self._doubt("opaque", "has a function ({}) that belongs to no module")
        elif not self._is_users(scope):  # it may wrap one of the user's
            self._judge(scope["__name__"], code.co_name)
            for value in closure.values():
                self._use(value)
            return

        def value_of(mention: Mention) -> Any:
            if mention.is_global:
                return self._variable(scope, mention.variable, mention.variable)
            return closure.get(mention.variable)  # or else it is local to this function

        self._named |= names.attributes
        self._assigned |= names.assigned
        self._rebound |= {mention.variable for mention in names.mentions if mention.is_assigned}
        for mention in names.mentions:
            seed, path = mention.argument, mention.attributes
            is_seeded = type(value_of(seed)) is int if isinstance(seed, Mention) else seed
            if (value := value_of(mention)) is ABSENT and mention.is_global:
                value, path = builtins, (mention.variable, *path)
                if mention.variable in ("globals", "eval", "exec"):
                    self._open(scope)
            elif value is sys and "modules" in path:  # as in sys.modules[__name__]
                self._import(str(scope.get("__name__")))
            self.title = title
            if mention.variable != "__class__":  # which is how super() is compiled
                self._follow(value, path, is_seeded, mention.is_assigned and value is not builtins)
        for name in libraries.load(names.imports, scope, self._is_dormant):
            self.title = title
            self._import(name)

    def _import(self, name: str) -> None:
        """Note a module that a function imports inside itself."""
        if (module := sys.modules.get(name)) is None:
            self._judge(name, "*")
            return
        if self._is_users(vars(module)):
            self._variable(sys.modules, name, f"the module {name}")
        self._use(module)


def _same(value: object) -> object:
    return value


def _steps(value: Any) -> Iterator[tuple[str, Any]]:
    """What is in an object, each with the way to spell it."""
    yield from ((f".{name}", item) for name, item in attributes(value).items())
    if issubclass(type(value), dict):
        yield from ((f"[{key!r}]", item) for key, item in dict.items(value))
    elif type(value) in (list, tuple, deque):
        yield from ((f"[{index}]", item) for index, item in enumerate(value))
    elif type(value) is functools.partial:
        yield from ((f".{name}", item) for name, item in value.keywords.items())


def _is_generated(function: object) -> bool:
    """Whether `dataclasses` or attrs wrote it."""
    code = function.__code__ if type(function) is FunctionType else None
    return code is not None and (
        code.co_qualname.startswith("__create_fn__") or code.co_filename.startswith("<attrs")
    )


def _only_computes(value: Any, rebound: set[str], met: set[int]) -> bool:
    """Whether it is a constant, or a function that works one out from its arguments alone.

    A cache of such a function only saves time. Any other may hold state that nobody can read,
    such as the old value of a variable that is `rebound`.
    """
    kind = type(value)
    if kind in ATOMS or is_constant(kind) or kind is np.ufunc or id(value) in met:
        return True
    met.add(id(value))
    if kind in (tuple, frozenset):
        return all(_only_computes(item, rebound, met) for item in value)
    if kind is CACHE:
        return _only_computes(value.__wrapped__, rebound, met)
    if kind is not FunctionType:
        return id(value) in map(id, _FORMULAS) or getattr(value, "__self__", None) is math
    names = names_in(value.__code__)
    cells = dict(zip(value.__code__.co_freevars, value.__closure__ or (), strict=True))
    used = [value.__defaults__, *(value.__kwdefaults__ or {}).values()]
    for variable, is_global, path, is_assigned, _ in names.mentions:
        if is_global:
            found = value.__globals__.get(variable, getattr(builtins, variable, None))
        elif variable in cells:
            found = read(cells[variable], "cell_contents")
        else:
            continue
        for name in path:  # a method could make anything, so only these have attributes
            has_members = isinstance(found, ModuleType | enum.EnumType)
            found = getattr(found, name, ABSENT) if has_members else ABSENT
        used.append(ABSENT if is_assigned or variable in rebound else found)
    is_plain = not (names.makes_objects or names.imports or inspect.isgeneratorfunction(value))
    return is_plain and all(_only_computes(each, rebound, met) for each in used)
