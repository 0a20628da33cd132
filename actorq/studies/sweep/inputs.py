"""What the rows of a sweep with the user's code were made from, in a file beside the results."""

import contextlib
import hashlib
import json
import os
import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

import attrs
from attrs.validators import deep_iterable, deep_mapping, instance_of, optional

from actorq.support.errors import InputError
from actorq.support.files import PathLike, read_text
from actorq.support.version import VERSION
from actorq.support.writing import replacing

_FORMAT = 2
_TEXT = instance_of(str)
_DIGESTS = deep_mapping(_TEXT, _TEXT, instance_of(dict))


@attrs.define
class Inputs:
    """What a sweep's rows were made from. It holds digests, and never the user's values.

    Attributes:
        grid: The fingerprint of all but the user's code.
        sweeps: The fingerprints of the rows that it answers for.
        code: A digest of each function and variable, by the user's name for it.
        versions: Those of Python and the libraries. Digests compare only if these are the same.
        files: A digest of each file that the user has listed, or None if they gave no list.
    """

    grid: str
    sweeps: list[str] = attrs.field(validator=deep_iterable(_TEXT, instance_of(list)))
    code: dict[str, str] = attrs.field(validator=_DIGESTS)
    versions: dict[str, str] = attrs.field(factory=dict, validator=_DIGESTS)
    files: dict[str, str] | None = attrs.field(default=None, validator=optional(_DIGESTS))

    @classmethod
    def read(cls, path: Path) -> "Inputs | None":
        if not path.exists():
            return None
        try:
            fields = json.loads(read_text(path))
            if (format := fields.pop("format")) == 1:  # its digests were made in another way
                del fields["reads"]
            if format in (1, _FORMAT):
                return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError):
            pass
        raise InputError(f"{path} is not a record of a sweep's inputs that this version can read")

    def write(self, path: Path) -> None:
        with replacing(path) as draft:
            draft.write_text(json.dumps({"format": _FORMAT} | attrs.asdict(self), indent=1) + "\n")


def versions_of(packages: Iterable[str]) -> dict[str, str]:
    versions = {"Python": platform.python_version(), "actorq": VERSION}
    for package in sorted({"numpy", *packages} - {"actorq"}):
        with contextlib.suppress(metadata.PackageNotFoundError, ValueError):  # it comes with Python
            versions[package] = metadata.version(package)
    return versions


def digest_files(inputs: Iterable[PathLike] | PathLike, out: PathLike) -> dict[str, str]:
    """The digest of each file, by path. A folder stands for all under it but the sweep's own."""
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    if not isinstance(given, Iterable):
        raise InputError(f"inputs must be a list of paths, not {inputs!r}")
    ours = {Path(f"{Path(out).resolve()}{ending}") for ending in ("", ".lock", ".inputs.json")}
    files = (file for path in given for file in _files_in(path) if file.resolve() not in ours)
    return {_spelled(file): digest_file(file) for file in files}


def _spelled(file: Path) -> str:
    """One name for a file, whether the user gave a relative path or an absolute one."""
    whole, here = file.absolute(), Path.cwd()
    return (whole.relative_to(here) if whole.is_relative_to(here) else whole).as_posix()


def _files_in(path: PathLike, within: tuple[Path, ...] = ()) -> Iterator[Path]:
    """The files at or under a path. Links are followed, but not to a folder that it is `within`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"inputs must be a list of paths, and {path!r} is not one")
    if Path(path).is_file():
        yield Path(path)
    elif Path(path).is_dir():
        if (folder := Path(path).resolve()) not in within and folder.name != "__pycache__":
            for entry in sorted(Path(path).glob("*")):
                if entry.is_file() or entry.is_dir():
                    yield from _files_in(entry, (*within, folder))
    else:
        raise InputError(f"cannot read the input {path}: there is no such file or folder")


def digest_file(path: PathLike) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read the input {path}: {error.strerror}") from None
