"""A checksum of a value's contents, which is the same in every process.

It tells whether a file holds the very same work. A function counts by its code, its defaults, its
closure and the globals that it reads; neither its name nor its place in a script matters.
"""

import dis
import hashlib
import json
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import partial
from numbers import Integral
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import param

from spinlab.core.potentials import Tabulated

Contents = str | dict[str, Any]  # a checksum, or the contents of each named part
_DEEPEST = 100  # objects within objects, which Python's stack must hold


def fingerprint(value: Any, trial: Callable[[], Any] | None = None) -> str:
    """The checksum. 5 counts as 5.0, and a list as a tuple.

    `trial` calls the functions in the value, and what it returns counts too, since they may read a
    file. Whatever a second trial changes, such as a count of the calls, is output and is left out.
    """
    if trial is None:
        return _checksum(_contents(value, {}))
    outcome, before = _contents(trial(), {}), _contents(value, {})  # with any caches filled
    trial()
    return _checksum([outcome, _unchanged(before, _contents(value, {}))])


def _checksum(contents: Any) -> str:
    if not isinstance(contents, bytes):
        contents = json.dumps(contents, sort_keys=True).encode()
    return hashlib.sha256(contents).hexdigest()[:32]


def _unchanged(before: Contents, after: Contents) -> Contents:
    if isinstance(before, dict) and isinstance(after, dict):
        return {name: _unchanged(before[name], after.get(name, "")) for name in before}
    return before if before == after else ""


def _contents(value: Any, seen: dict[int, tuple[Any, Contents]], depth: int = 0) -> Contents:
    """`seen` keeps each object alive beside its contents, so that no other takes its id."""
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        return hex(int(value))
    if isinstance(value, float | str | bytes | None):
        return _checksum(value)
    if id(value) not in seen:
        seen[id(value)] = value, "itself"
        parts = _parts(value) if depth < _DEEPEST else []
        inner = partial(_contents, seen=seen, depth=depth + 1)
        if isinstance(parts, Mapping):
            seen[id(value)] = value, {_checksum(inner(k)): inner(v) for k, v in parts.items()}
        else:
            each = [_checksum(inner(part)) for part in parts]
            seen[id(value)] = value, _checksum(sorted(each) if isinstance(parts, Set) else each)
    return seen[id(value)][1]


def _parts(value: Any) -> Collection[Any]:
    """What an object consists of. The parts in a mapping may change one by one."""
    match value:
        case list() | tuple() | set() | frozenset() | dict():
            return value
        case np.ndarray():
            items = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, items]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case FunctionType():
            defaults = value.__defaults__, value.__kwdefaults__
            return {"code": value.__code__, "defaults": defaults, "reads": _variables(value)}
        case property():
            return [value.fget]
        case type() if _is_users(getattr(sys.modules.get(value.__module__), "__dict__", {})):
            own = {k: v for k, v in vars(value).items() if callable(v) or not k.startswith("__")}
            return own | {"__bases__": value.__bases__}
        case type() | ModuleType():
            return [value.__name__]
        case param.Parameterized():  # whose name is a serial number
            return value.param.values() | {"name": type(value)}
        case Tabulated():  # which means the same from any file
            value = replace(value, name="", notes=(), cautions=())
    if is_dataclass(value):  # without what it has cached
        return {f.name: getattr(value, f.name, None) for f in fields(value)} | {"": type(value)}
    with suppress(Exception):  # a lock or an open file has no contents, and raises what it likes
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        state = value.__reduce_ex__(4)
        if isinstance(state, str):  # the name of a library's function
            return [state]
        return dict(enumerate([*state[:3], *(list(items or ()) for items in state[3:5])]))
    return [type(value)]


def _variables(function: FunctionType) -> dict[str, Any]:
    """Its closure; and for a user's function, the globals and the attributes of modules that it reads."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            found[name] = cell.cell_contents
    if not _is_users(function.__globals__):
        return found
    names = set()
    for instruction in _instructions(function.__code__):
        names.add(name := instruction.argval)
        spaces = {"LOAD_GLOBAL": function.__globals__, "IMPORT_NAME": sys.modules}
        if name in (space := spaces.get(instruction.opname, {})):
            found[name] = space[name]
    values = list(found.values())
    for module in values:  # which grows by the modules within modules
        if isinstance(module, ModuleType) and _is_users(vars(module)):
            used = sorted(names & vars(module).keys())
            read = {f"{module.__name__}.{name}": vars(module)[name] for name in used}
            values += [value for name, value in read.items() if name not in found]
            found |= read
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those that use a name, also in the functions within this one."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opcode in dis.hasname:
            yield instruction


def _is_users(module: Mapping[str, Any]) -> bool:
    """Whether these are the globals of a script or a notebook, and not of an installed library."""
    package = str(module.get("__name__")).partition(".")[0]
    installed = "-packages" in str(module.get("__file__")) or package in sys.stdlib_module_names
    return not installed and package != "spinlab"
