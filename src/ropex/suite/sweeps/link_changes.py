"""How each link's flow differs between the runs of a sweep over road networks."""

import csv
from collections import Counter
from pathlib import Path

from ropex.suite.files import write_table
from ropex.suite.runs.folder import RunFolder

Link = dict[str, str]


def write_link_changes(path: Path, runs: dict[int, tuple[str, RunFolder]]) -> None:
    """Against the first run. A link that a network lacks has no flow there, and `only_in` says so."""
    tables = {index: links for index, (_, folder) in runs.items() if (links := _links(folder))}
    if len(tables) < 2:
        return
    names = ["from", "to", *["link_id"] * all("link_id" in links[0] for links in tables.values())]
    flows = list(dict.fromkeys(name for links in tables.values() for name in links[0] if name.startswith("flow")))
    keyed = {index: _keyed(links, names) for index, links in tables.items()}
    (_, first), *others = keyed.items()
    rows: list[dict[str, object]] = []
    for index, own in others:
        for key in own | first:
            row: dict[str, object] = {"run": index, "name": runs[index][0], **dict(zip(names, key, strict=False))}
            row["only_in"] = "" if key in own and key in first else "this run" if key in own else "the first run"
            for name in flows:
                before, now = (float(links.get(key, {}).get(name, 0)) for links in (first, own))
                row |= {name: now, name.replace("flow", "change", 1): now - before}
            rows.append(row)
    write_table(path, {name: [row[name] for row in rows] for name in rows[0]})


def _links(folder: RunFolder) -> list[Link]:
    for file in folder.outputs(folder.record()):
        if file.match("link_flows*.csv"):
            with file.open(encoding="utf-8", newline="") as text:
                return list(csv.DictReader(text))
    return []


def _keyed(links: list[Link], names: list[str]) -> dict[tuple[str, ...], Link]:
    """Parallel links without ids are matched in the order of their files."""
    seen, found = Counter[tuple[str, ...]](), {}
    for link in links:
        seen[key := tuple(link[name] for name in names)] += 1
        found[(*key, str(seen[key]))] = link
    return found
