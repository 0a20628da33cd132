"""Run a user's file, or import their module, with its imports meaning what they would to Python.

Their folders go last on `sys.path`, so that no file of theirs replaces a library that actorq uses.
Where that would give them another module than their own, the command is refused.
"""

import ast
import contextlib
import filecmp
import importlib
import importlib.util
import runpy
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from actorq.support.errors import InputError

_searched: set[Path] = set()  # the user's folders


def names_in_file(path: Path) -> dict[str, Any]:
    """Run a file, which may import its siblings and may be part of a package."""
    if not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    with _as_input_error(str(path), path):
        imported, levels = _imports(path)
        folder = root = path.resolve().parent
        package: list[str] = []
        while root.name and ((root / "__init__.py").is_file() or len(package) < levels):
            package.insert(0, root.name)
            root = root.parent
        _search(folder)
        if package:
            _search(root)
            if levels or package[0] in imported:
                _check_is_own(package[0], root)
        for name in sorted(imported):
            _check_sibling(name, folder)
        # Relative imports start from whatever comes before the last dot in this name.
        name = ".".join([*package, f"<{path.stem.replace('.', '_')}>"])
        return runpy.run_path(str(path), run_name=name)


def names_in_module(name: str) -> dict[str, Any]:
    """Import a module that is installed or lies under the working directory."""
    with _as_input_error(name, Path(*name.split("."))):
        _search(Path.cwd())
        _check_is_own(name.partition(".")[0], Path.cwd())
        return vars(importlib.import_module(name))


def _imports(path: Path) -> tuple[set[str], int]:
    """The top-level modules that a file imports, and the most dots in a relative import."""
    names, levels = set[str](), 0
    for node in ast.walk(ast.parse(path.read_bytes(), str(path))):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level:
            levels = max(levels, node.level)
        elif isinstance(node, ast.ImportFrom):
            names.add(node.module or "")
    return {name.partition(".")[0] for name in names}, levels


def _search(folder: Path) -> None:
    _searched.add(folder)
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _check_is_own(name: str, folder: Path) -> None:
    """If `folder` has a module or package of this name, ``import`` must find that one."""
    if own := _places(PathFinder.find_spec(name, [str(folder)])):
        found = _places(importlib.util.find_spec(name))
        if found[:1] != own:
            other = found[0] if found else "a part of Python"
            raise InputError(f"the name {name!r} is taken by {other}; rename {own[0]}")


def _check_sibling(name: str, folder: Path) -> None:
    """Refuse `folder`'s ``name.py`` if another of the user's folders has one that hides it."""
    if (own := folder / f"{name}.py").is_file():
        for other in _places(importlib.util.find_spec(name)):
            if other.parent in _searched and not filecmp.cmp(own, other, shallow=False):
                raise InputError(f"the name {name!r} is taken by {other}; rename {own}")


def _places(spec: ModuleSpec | None) -> list[Path]:
    """A package's folders, or a module's file."""
    if spec is None:
        return []
    file = [spec.origin] if spec.has_location and spec.origin else []
    return [Path(place).resolve() for place in spec.submodule_search_locations or file]


@contextlib.contextmanager
def _as_input_error(what: str, file: Path) -> Iterator[None]:
    """Turn whatever the user's code raises into one line, with the last line run in `file`."""
    try:
        yield
    except SyntaxError as error:
        line = f", line {error.lineno}" if error.lineno else ""
        raise InputError(f"{error.filename or what}{line}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        endings = (str(file), f"{file}.py", str(file / "__init__.py"))
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename.endswith(endings)]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{what}{''.join(lines[-1:])}: {cause}") from None
