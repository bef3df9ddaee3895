"""Running a user's file as a script of its own, with the modules that lie beside it.

Python keeps one module of each name. So those that a file imports from its folder are in
`sys.modules` only while its code runs, and the next file, or the next run, reads its own.
"""

import builtins
import importlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from tlmpi.observables.base import Observable

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_NEVER_HIDDEN = {"__main__", "tlmpi", "tlmpi_analysis", *sys.stdlib_module_names}
_turn = threading.RLock()
_of_class: "WeakKeyDictionary[type, _Neighbours]" = WeakKeyDictionary()


def run_file(code: CodeType, module: ModuleType, folder: Path) -> None:
    neighbours = _Neighbours(folder)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": neighbours.import_name}
    importlib.invalidate_caches()
    with neighbours.in_place():
        exec(code, vars(module))
    for value in vars(module).values():
        if issubclass(kind := value if isinstance(value, type) else type(value), Observable):
            _of_class[kind] = neighbours


def neighbours_of(observable: Observable) -> AbstractContextManager[None]:
    """For calls of its methods, in which pickle or a compiler may look a module up by its name."""
    neighbours = _of_class.get(type(observable))
    return neighbours.lent() if neighbours else nullcontext()


class _Neighbours:
    def __init__(self, folder: Path) -> None:
        self._folders = [str(folder)]  # and those that the file adds to sys.path
        self._modules: dict[str, ModuleType] = {}
        self._imported: dict[tuple[str, tuple[str, ...], int], ModuleType] = {}
        self._in_place = False
        self._borrowers = 0  # threads
        self._displaced: dict[str, ModuleType | None] = {}

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Only the modules that are loaded already. It is quick, and threads may overlap in it."""
        with _turn:
            if not self._borrowers:
                self._displaced = {name: sys.modules.get(name) for name in self._modules}
                sys.modules.update(self._modules)
            self._borrowers += 1
        try:
            yield
        finally:
            with _turn:
                self._borrowers -= 1
                if not self._borrowers:
                    self._restore()

    def _restore(self) -> None:
        for name, module in self._displaced.items():
            if module is None:
                sys.modules.pop(name, None)
            else:
                sys.modules[name] = module

    def import_name(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """For the file's import statements, which may stand in a method and run much later."""
        key = name, tuple(fromlist or ()), level
        if key not in self._imported:
            with self.in_place():
                self._imported[key] = builtins.__import__(name, globals, locals, fromlist, level)
        return self._imported[key]

    @contextmanager
    def in_place(self) -> Iterator[None]:
        with _turn:
            if self._in_place:
                yield
                return
            searched, unwritten = list(sys.path), sys.dont_write_bytecode
            hidden = _take(set(self._modules) | {n for n in list(sys.modules) if self._shadows(n)})
            known = set(sys.modules)
            sys.modules.update(self._modules)
            # Cached bytecode would hide an edit that is made within the same second.
            sys.path[:0], sys.dont_write_bytecode, self._in_place = self._folders, True, True
            try:
                yield
            finally:
                added = [entry for entry in sys.path if entry not in searched + self._folders]
                self._folders += [entry for entry in added if not _is_installed(entry)]
                self._modules = _take({n for n in set(sys.modules) - known if self._holds(n)})
                sys.modules.update(hidden)
                sys.path[:] = searched + list(filter(_is_installed, added))
                sys.dont_write_bytecode, self._in_place = unwritten, False

    def _holds(self, name: str) -> bool:
        """Whether the top-level module of that name comes from these folders."""
        folders = {os.path.realpath(folder) for folder in self._folders}
        return "." not in name and any(map(folders.__contains__, _homes(name)))

    def _shadows(self, name: str) -> bool:
        """Whether these folders have a module of that name, and another of the user's is loaded."""
        if "." in name or name in _NEVER_HIDDEN or any(map(_is_installed, _homes(name))):
            return False
        found = PathFinder.find_spec(name, self._folders)
        return bool(found and found.origin) and not self._holds(name)


def _homes(name: str) -> list[str]:
    """The folders in which a loaded module, or package, was found."""
    attributes = getattr(sys.modules.get(name), "__dict__", {})
    places = attributes.get("__path__") or [attributes.get("__file__")]
    return [os.path.realpath(os.path.dirname(place)) for place in places if place]


def _is_installed(folder: str) -> bool:
    return not _LIBRARY_FOLDERS.isdisjoint(Path(folder).parts)


def _take(names: set[str]) -> dict[str, ModuleType]:
    """Remove these top-level modules from `sys.modules`, with all that they contain."""
    return {n: sys.modules.pop(n) for n in list(sys.modules) if n.partition(".")[0] in names}
