"""Nested dicts, lists and tuples, as parameters, batches and domains come."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

# The keys that lead to a leaf.
Place = tuple[Hashable, ...]


def _branches(tree: Any) -> dict[Hashable, Any] | None:
    if isinstance(tree, list | tuple):
        return dict(zip(getattr(tree, "_fields", range(len(tree))), tree, strict=True))
    return dict(tree) if isinstance(tree, Mapping) else None


def mapped(change: Callable[[Place, Any], Any], tree: Any, place: Place = ()) -> Any:
    """A branch in which no leaf changes stays the object that it is."""
    if (branches := _branches(tree)) is None:
        return change(place, tree)
    new = {key: mapped(change, item, (*place, key)) for key, item in branches.items()}
    if all(new[key] is item for key, item in branches.items()):
        return tree
    if isinstance(tree, Mapping):
        return new
    return type(tree)(*new.values()) if hasattr(tree, "_fields") else type(tree)(new.values())


def leaves(tree: Any) -> dict[Place, Any]:
    """In the order in which they are written."""
    found: dict[Place, Any] = {}
    mapped(found.setdefault, tree)
    return found


def is_within(place: Place, branch: Place) -> bool:
    return place[: len(branch)] == branch


def spelt(place: Place) -> str:
    return "".join(f"[{key!r}]" for key in place)
