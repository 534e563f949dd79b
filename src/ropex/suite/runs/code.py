"""The code that a `_target_` can reach, read from its source without running it.

A user's module counts definition by definition, so that a method and a problem may share a file. A definition counts if
code that counts mentions its name. A statement that does something on import always counts. ropex's own modules count
file by file, through their imports.
"""

import ast
import functools
import hashlib
import importlib.util
import os
import re
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NamedTuple

import ropex
from ropex.native.folder import cache_folder

PACKAGE = Path(ropex.__file__).parent
ON_IMPORT = "<module>"  # the name of all code outside a module's functions and classes
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib")
# Ways to use code without naming it.
_DYNAMIC = re.compile(
    r"(?<![\w.])(globals|vars|eval|exec|getattr|__import__)\(|\bsys\.(path|modules)\b|\b(import_module|runpy|addsitedir"
    r"|spec_from_file_location|getmembers|__dict__|__subclasses__|__init_subclass__|metaclass|instantiate|get_object"
    r"|pickle|allow_pickle|weights_only|dill|joblib\.load)\b"
)
_OWN_IMPORT = re.compile(r"^ *(?:from (ropex[\w.]*) import (\([^)]*\)|.*)|import (ropex[\w.]*))", re.MULTILINE)
_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


class Code(NamedTuple):
    digests: dict[Path, str]  # of what counts in each of the user's modules. It is empty if nothing does.
    definitions: frozenset[tuple[Path, str]]  # those that count, by file and name
    own: frozenset[str]  # the names in ropex that it uses
    is_dynamic: bool = False  # whether it may use more than it names. The rest is then empty.


class _Statement(NamedTuple):
    text: str
    defines: frozenset[str]  # none if it always counts
    mentions: frozenset[str]
    imports: tuple[str, ...]
    is_import: bool = False
    scopes: tuple[str, ...] = ()  # the functions and classes within it


class _Place(NamedTuple):
    file: Path | None  # None for a folder without __init__.py
    folders: list[str]  # of a package


@functools.cache
def library_roots() -> tuple[str, ...]:
    roots = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), PACKAGE, PACKAGE.with_name("hydra_plugins"), *_SYSTEM]
    return tuple(f"{root}{os.sep}" for root in (*roots, cache_folder()) if root)


def is_library(file: str) -> bool:
    """While it compiles, Numba reads source files by relative paths that lead through `..`."""
    return os.path.normpath(file).startswith(library_roots()) or any(
        p in file for p in ("site-packages", "dist-packages", "__pycache__")
    )


@functools.cache
def reached_by(*targets: str) -> Code:
    """A library that holds one of the targets counts as the user's."""
    packages = frozenset(target.partition(".")[0] for target in targets) - {"ropex"}
    names, imported = {part for target in targets for part in target.split(".")}, set(targets)
    modules, kept = dict[Path, list[_Statement]](), set[tuple[Path, int]]()
    own, size = {target for target in targets if target.startswith("ropex.")}, -1
    while size < (size := len(kept) + len(modules)):
        for module in sorted({prefix for name in imported for prefix in _prefixes(name)}):
            if (file := _users_file(module, packages)) and file not in modules:
                modules[file] = _statements(file, module, packages)
        for file, statements in modules.items():
            for index, one in enumerate(statements):
                imported.update(one.imports * one.is_import)  # The module is run, even if nothing of it is used.
                if (file, index) not in kept and (not one.defines or one.defines & names):
                    if _DYNAMIC.search(one.text):
                        return Code({}, frozenset(), frozenset(), is_dynamic=True)
                    kept.add((file, index))
                    names |= one.mentions
                    imported.update(one.imports)
                    own.update(name for name in one.imports if name.startswith("ropex."))
    texts = {file: [one.text for i, one in enumerate(found) if (file, i) in kept] for file, found in modules.items()}
    digests = {file: _sha("\n".join(lines).encode()) if lines else "" for file, lines in texts.items()}
    definitions = {(file, name) for file, index in kept for name in (ON_IMPORT, *modules[file][index].scopes)}
    own.update(f"ropex.{home}.{name}" for home, lazy in ropex._HOMES.items() for name in names.intersection(lazy))
    return Code(digests, frozenset(definitions), frozenset(own))


def _sha(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _prefixes(name: str) -> Iterator[str]:
    parts = name.split(".")
    return (".".join(parts[:count]) for count in range(1, len(parts) + 1))


@functools.cache
def _place(module: str) -> _Place | None:
    parent, _, name = module.rpartition(".")
    if not name.isidentifier() or (parent and not ((above := _place(parent)) and above.folders)):
        return None
    try:
        spec = PathFinder.find_spec(name, above.folders) if parent and above else importlib.util.find_spec(name)
    except ValueError:  # It is in memory alone, as __main__ is.
        return None
    file = Path(spec.origin).absolute() if spec and spec.origin and spec.has_location else None
    return _Place(file, list(spec.submodule_search_locations or ())) if spec else None


def _users_file(module: str, packages: frozenset[str]) -> Path | None:
    place, top = _place(module), module.partition(".")[0]
    return place.file if place and place.file and (top in packages or not is_library(str(place.file))) else None


@functools.cache
def _source(file: Path) -> bytes:
    """As it was when this process first looked, which is before it imports the file."""
    return file.read_bytes()


def _statements(file: Path, module: str, packages: frozenset[str]) -> list[_Statement]:
    try:
        body = ast.parse(_source(file)).body
    except (SyntaxError, ValueError):  # It is machine code, or else importing it will say what is wrong.
        return [_Statement(_sha(_source(file)), frozenset(), frozenset(), ())]
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    found, libraries = [], set[str]()
    for node in (node for node in body if isinstance(node, ast.Import | ast.ImportFrom)):
        for alias, name in zip(node.names, _imports(node, package), strict=True):
            bound = alias.asname or alias.name.partition(".")[0]
            defines = frozenset({bound} - {"*"})
            found.append(_Statement(f"{name} as {bound}", defines, frozenset(name.split(".")), (name,), is_import=True))
            if not any(_users_file(prefix, packages) for prefix in _prefixes(name)):
                libraries.add(bound)
    for other in (one for one in body if not isinstance(one, ast.Import | ast.ImportFrom) and not _is_idle(one)):
        parts = list(ast.walk(other))
        mentions = {one.id for one in parts if isinstance(one, ast.Name)}
        mentions |= {one.attr for one in parts if isinstance(one, ast.Attribute)}
        imports = tuple(name for one in parts for name in _imports(one, package))
        mentions |= {part for name in imports for part in name.split(".")}
        scopes = tuple(one.name for one in parts if isinstance(one, _Definition))
        found.append(
            _Statement(ast.unparse(other), _defines(other, libraries), frozenset(mentions), imports, scopes=scopes)
        )
    return found


def _imports(node: ast.AST, package: str) -> list[str]:
    if isinstance(node, ast.ImportFrom):
        above = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
        return [".".join(filter(None, (*above, node.module, alias.name))) for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def _is_idle(node: ast.stmt) -> bool:
    """A docstring, or what only a script would run."""
    if isinstance(node, ast.If):
        return not node.orelse and ast.unparse(node.test) == "__name__ == '__main__'"
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _defines(node: ast.stmt, libraries: set[str]) -> frozenset[str]:
    """The names of a statement that does no more than bind them. A decorator of the user's own may do more."""
    if isinstance(node, _Definition):
        evaluated = [node.args] if not isinstance(node, ast.ClassDef) else node.body
        calls = [one for part in evaluated if not isinstance(part, _Definition) for one in _calls(part)]
        used = {
            one.id for part in (*node.decorator_list, *calls) for one in ast.walk(part) if isinstance(one, ast.Name)
        }
        return frozenset([node.name] if used <= libraries else [])
    if isinstance(node, ast.Assign | ast.AnnAssign) and not _calls(node):
        stored = [one for one in ast.walk(node) if isinstance(getattr(one, "ctx", None), ast.Store)]
        if all(isinstance(one, ast.Name | ast.Tuple) for one in stored):
            return frozenset(one.id for one in stored if isinstance(one, ast.Name))
    return frozenset()


def _calls(node: ast.AST) -> list[ast.Call]:
    return [one for one in ast.walk(node) if isinstance(one, ast.Call)]


@functools.cache
def own_files(*names: str) -> frozenset[Path]:
    """The files of ropex that these modules, or names in modules, import at any time."""
    found, pending = set[Path](), list(names)
    while pending:
        for file in _own_files_at(pending.pop()):
            if file not in found and file != PACKAGE / "__init__.py":  # That one only says where each name is.
                found.add(file)
                pending += _own_imports(file)
    return frozenset(found)


@functools.cache
def _own_files_at(name: str) -> list[Path]:
    return [place.file for prefix in _prefixes(name) if (place := _place(prefix)) and place.file]


@functools.cache
def _own_imports(file: Path) -> list[str]:
    """ropex's own source is formatted, so a pattern finds them, ten times as fast as the parser."""
    found = _OWN_IMPORT.findall(_source(file).decode())
    return [plain or f"{module}.{name}" for module, names, plain in found for name in re.findall(r"\w+", names) or [""]]


@functools.cache
def own_digest(*names: str) -> str:
    return _sha(b"".join(map(_source, sorted(own_files(*names)))))
