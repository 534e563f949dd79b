"""What all readers of links share: closing links, and checking those that stay open."""

from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.roads.formats import sense
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.model.network import LINK_COLUMNS


def checked_links(rows: Rows, reading: Reading, barred: dict[str, Any]) -> dict[str, Any]:
    """The columns of `Network.links`. `barred` marks for each class the links that it may not use."""
    if not len(rows.lines):
        raise InputError(str(rows.path), "holds no links")
    links = {name: rows.whole(name) for name in LINK_COLUMNS[:2]} | {name: rows[name] for name in LINK_COLUMNS[2:]}
    links |= {name: column for name, column in rows.columns.items() if name not in links and name != "uses"}
    closed = links.pop("closed", False) | np.all(list(barred.values()), axis=0)
    closed = closed | _without_time(rows, reading, links["free_flow_time"], closed)
    if "conical" in links:
        _complete_conical(rows, reading, links, closed)
    is_flat = (links["b"] == 0) | (links["free_flow_time"] == 0)  # Such a link needs no capacity.
    links["capacity"] = np.where(is_flat & ~(links["capacity"] < np.inf), 0.0, links["capacity"])
    for name in (name for name in links if name in (*LINK_COLUMNS[2:], "preload") or name.startswith("toll:")):
        values = links[name] = np.where(closed & ~np.isfinite(links[name]), 0.0, links[name])
        rows.refuse(np.isnan(values), f"{name} is blank")
        rows.refuse(~np.isfinite(values) | (values < 0), f"{name} must be finite and >= 0, got {{}}", values)
    congested = ~closed & (links["free_flow_time"] * links["b"] > 0)
    rows.refuse(congested & (links["capacity"] == 0), "capacity must be > 0 where b is")
    sense.check_delays(rows, links, congested & ~links.get("conical", np.False_), reading)
    links |= {"closed": closed} if closed.any() else {}
    links |= {f"closed:{name}": which for name, which in barred.items() if (which & ~closed).any()}
    count, conical = len(closed), np.count_nonzero(links.get("conical", False))
    function = "BPR" if not conical else "conical" if conical == count else f"conical on {conical:,}, else BPR"
    reading.notes[:0] = [f"{count:,} links from {rows.path.name}", *[f"{closed.sum():,} closed"] * bool(closed.any())]
    reading.notes.append(f"delays {function}")
    return links


def _without_time(rows: Rows, reading: Reading, times: Any, closed: Any) -> Any:
    """Fill in blank times, and return the links that their time closes."""
    if (endless := (times == np.inf) & ~closed).any():
        reading.warnings.append(f"{rows.mention(endless)}: the time is infinite, which closes the link.")
    blank = np.isnan(times) & ~closed
    if reading.blank_time is None:
        rows.refuse(blank, "free_flow_time is blank. Set blank_time to a number for all such links, or to closed")
    elif blank.any():
        times[blank] = np.inf if reading.blank_time == "closed" else reading.blank_time
        reading.warnings.append(f"{rows.mention(blank)}: the time is blank, and is taken as {reading.blank_time}.")
    return times == np.inf


def _complete_conical(rows: Rows, reading: Reading, links: dict[str, Any], closed: Any) -> None:
    """Spiess's β makes the time without flow the free-flow time."""
    alpha, beta, conical = links["b"], links["power"], links["conical"] & ~closed
    rows.refuse(conical & ~(alpha > 1), "the conical function needs an alpha above 1, got {}", alpha)
    with np.errstate(all="ignore"):
        own = (2 * alpha - 1) / (2 * alpha - 2)
    beta[conical & np.isnan(beta)] = own[conical & np.isnan(beta)]
    rows.refuse(
        conical & ~((beta > 0) & (2 + np.hypot(alpha, beta) > alpha + beta)), "beta {} makes no conical time", beta
    )
    if (odd := conical & (np.abs(beta - own) > 0.01 * own)).any():
        reading.warnings.append(
            f"{rows.mention(odd)}: beta is not (2 alpha - 1) / (2 alpha - 2), and is used as it is."
        )
