"""A hash of the code and the data that decide what an observable measures.

It covers the class, its bases, the instance's attributes, and whatever their functions reach by
name in the user's own files. Installed packages count by name alone. Comments, docstrings, layout
and the place of the file do not count.
"""

import ast
import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import inspect
import linecache
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from tlmpi.observables.base import Observable

_SETTINGS = ("fingerprint", "parts_are_independent", "_abc_impl")  # they change no sample
_SPECIAL_METHODS = ("__init__", "__call__", "__getitem__", "__getattr__", "__iter__")  # that count
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


_SCRATCH: WeakKeyDictionary[type, set[str]] = WeakKeyDictionary()


def fingerprint(observable: Observable, use: Callable[[], object] = lambda: None) -> str:
    """`use` calls the observable. What that changes, such as a counter or a cache, is left out."""
    kind = type(observable)
    own = {base.__module__ for base in kind.__mro__ if issubclass(base, Observable)}
    scratch = _SCRATCH.setdefault(kind, set())
    before, after, last = (_Reader(own - {Observable.__module__}, scratch) for _ in range(3))
    if observable.fingerprint:
        use()
        return str(observable.fingerprint)
    list(before.read(observable))
    use()
    list(after.read(observable))
    scratch.update(name for name, _ in before.data ^ after.data)
    text = "\n".join(last.read(observable))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


class _Reader:
    def __init__(self, modules: set[str], scratch: set[str]) -> None:
        self.modules = modules  # read even if they are installed
        self.scratch = scratch  # the names of values that are not read
        self.open: list[int] = []  # what is being read, so that a cycle ends
        self.data: set[tuple[str, str]] = set()  # each name that held plain data, and the data

    def read(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        """`names` are those that the function which holds this value may look up in it."""
        if id(value) not in self.open:
            self.open.append(id(value))
            yield from self._contents(value, names)
            self.open.pop()

    def _contents(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, set | frozenset):
            yield from sorted(" ".join(self.read(item)) for item in value)
        elif isinstance(value, dict):
            yield from self.read(list(value.items()))
        elif isinstance(value, list | tuple | np.ndarray):
            yield f"{len(value)} items"
            for item in value:
                yield from self.read(item)
        elif isinstance(value, ModuleType):
            if self._is_own(value.__name__):
                used = {name: member for name, member in vars(value).items() if name in names}
                yield from self._members(used, names)
            else:
                yield value.__name__
        elif isinstance(value, type):
            yield value.__name__
            for kind in (kind for kind in value.__mro__ if self._is_own(kind.__module__)):
                yield from self._members(vars(kind))
        elif isinstance(value, FunctionType) and self._is_own(value.__module__):
            yield from self._function(value)
        elif (inner := _wrapped(value)) is not None:
            yield from self.read(inner)
        elif hasattr(value, "__name__"):
            yield str(value.__name__)
        elif self._is_own(type(value).__module__) or " at 0x" in repr(value):
            yield from self.read(type(value))
            if self._is_own(type(value).__module__):
                slots = getattr(value, "__slots__", ())
                yield from self._members(getattr(value, "__dict__", {}))
                yield from self._members({name: getattr(value, name, None) for name in slots})
        elif dataclasses.is_dataclass(value):  # a Model, say, whose repr may be short
            yield from self._members(vars(value))
        else:
            yield repr(value)

    def _members(self, members: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        for name, value in sorted(members.items()):
            special = name.startswith("__") and name not in _SPECIAL_METHODS
            if not special and name not in _SETTINGS:
                yield from self._named(name, value, names)

    def _named(self, name: str, value: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        if name not in self.scratch:
            text = "\n".join(self.read(value, names))
            if isinstance(value, dict | list) or not hasattr(value, "__dict__"):
                self.data.add((name, text))
            yield from (name, text)

    def _function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        yield _source(code) or repr([_instructions(one) for one in _nested(code)])
        names = tuple(sorted({name for one in _nested(code) for name in one.co_names}))
        used = _operands(code, "LOAD_GLOBAL")
        reached = inspect.getclosurevars(function).nonlocals
        reached = {name: function.__globals__.get(name) for name in used} | dict(reached)
        reached |= dict(self._imported(code, names))
        for name, value in sorted(reached.items()):
            yield from self._named(name, value, names)
        yield from self.read([function.__defaults__, function.__kwdefaults__])

    def _imported(self, code: CodeType, names: tuple[str, ...]) -> Iterator[tuple[str, ModuleType]]:
        """The user's own modules that a function imports only when it runs."""
        for name in _operands(code, "IMPORT_NAME"):
            with contextlib.suppress(Exception):  # if it matters, the function itself will fail
                package = name.partition(".")[0]
                found = importlib.util.find_spec(package)
                places = found and (found.submodule_search_locations or [found.origin or ""])
                if places and _is_users(package, next(iter(places))):
                    yield name, __import__(name, fromlist=names)

    def _is_own(self, module: str | None) -> bool:
        module = module or "__main__"
        if module in self.modules or module == "__main__":
            return True
        loaded = getattr(sys.modules.get(module), "__dict__", {})
        folders = loaded.get("__path__", ())  # a package without __init__.py has no file
        return _is_users(module, loaded.get("__file__") or next(iter(folders), ""))


def _is_users(module: str, place: str) -> bool:
    if module.partition(".")[0] in (*sys.stdlib_module_names, "tlmpi", "tlmpi_analysis"):
        return False
    return bool(place) and _LIBRARY_FOLDERS.isdisjoint(Path(place).parts)


def _wrapped(value: Any) -> Any:
    """What a method, a property or a decorator stands for, or None."""
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return value.fget
    if isinstance(value, functools.cached_property):
        return value.func
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    return getattr(value, "__wrapped__", None)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _operands(code: CodeType, operation: str) -> set[str]:
    steps = (step for one in _nested(code) for step in dis.get_instructions(one))
    return {step.argval for step in steps if step.opname == operation}


def _instructions(code: CodeType) -> tuple[Any, ...]:
    plain = [one for one in code.co_consts if not isinstance(one, CodeType)]
    constants = [sorted(map(repr, one)) if isinstance(one, frozenset) else one for one in plain]
    return code.co_code, code.co_names, constants


def _source(code: CodeType) -> str:
    """Unlike bytecode, this is the same in every Python. It is empty if it is not what runs."""
    if code.co_name == "<lambda>":
        return ""  # its line may hold others
    try:
        lines = inspect.getsourcelines(code)[0]
        with warnings.catch_warnings(action="ignore"):
            whole = "".join(linecache.getlines(code.co_filename))
            compiled = compile(whole, code.co_filename, "exec", dont_inherit=True)
        tree = ast.parse(textwrap.dedent("".join(lines)))
    except (OSError, SyntaxError, ValueError):
        return ""
    if _instructions(code) not in map(_instructions, _nested(compiled)):
        return ""  # the file was edited after it was imported
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree)
