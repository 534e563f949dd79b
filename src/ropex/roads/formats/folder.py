"""A network's files, found by their names, and those in its folder that nothing has read."""

import re
from pathlib import Path

from ropex.errors import InputError
from ropex.files.text import read_lines
from ropex.roads.formats.reading import Reading, plain
from ropex.roads.formats.sheet import Sheet
from ropex.roads.model.references import COUNTS, FLOWS

_WORDS = {"links": "net|network|links?|edges", "trips": "trips?|demands?|od", "nodes": "nodes?"}
_EXAMPLES = {"links": "NAME_net.tntp or links.csv", "trips": "NAME_trips.tntp, demand.csv or an .omx file"}
_TABLES = (".tntp", ".txt", ".csv", ".tsv")
# Results, descriptions and shapes, which cannot change an answer.
_RESULTS = re.compile(
    r"(.*(performance|accessibility|assignment|odcosts|oddistance|selectlink|referencefit|logfile|skims?)|inaccessible.*"
    r"|linkflows|linkchanges|routeflows|selectlinkflows|taplog)\d*"
)
_HARMLESS = re.compile(
    rf"{_RESULTS.pattern}|.*(readme|licen[cs]e|flows?|geometry)\d*|zones?|poi|location|trace|summary"
)
_REFERENCES = {FLOWS: r"(.*[ _.-])?flows?\.(tntp|txt)", COUNTS: r"((link|traffic)[ _-]?)?counts?\.(csv|tsv)"}
_BY_PERIOD_OR_TYPE = re.compile(r".*(tod|types?)")
# Unread files that would change the flows, by their names with _ between the words.
_WEIGHTY = {
    r"(.*_)?(turn|movement)s?(_?(bans?|penalt\w*|restrictions?|prohibit\w*|tod))?": "turns, in an unknown form",
    r"(link|lane|segment|segment_lane)_tod": "values by time of day",
    r"signal_(timing|phase).*|timing": "signal timings",
}
_OTHER_TRAFFIC = re.compile(r"(.*_)?(truck|trk|[hl]gv|bus|van|hov\d*|freight)s?(_.*)?")
_OVERRIDES = "capacity freespeed toll alloweduses"  # what a GMNS segment may state for a part of a link


def find(folder: Path, kind: str, name: str | None, reading: Reading) -> Path | None:
    """The file that `name` gives, or else the one that looks like it.

    A name that ends in the kind's word is preferred to one that has it elsewhere, as in NAME_trips_am.tntp.
    """
    if name is not None:
        return folder / name if (folder / name).exists() else Path(name)
    files = _inputs(folder, reading)
    start, end = rf"(.*[ _.-])?({_WORDS[kind]})", r"(\.(tntp|txt|csv|tsv))+"
    found = [file for file in files if re.fullmatch(start + end, file.name, re.IGNORECASE)]
    likely = [f for f in files if not any(p.fullmatch(plain(f.stem)) for p in (_HARMLESS, _BY_PERIOD_OR_TYPE))]
    found = found or [file for file in likely if re.fullmatch(rf"{start}[ _.\d-].*{end}", file.name, re.IGNORECASE)]
    found = found or [file for file in files if kind == "trips" and file.suffix.lower() == ".omx"]
    if len(found) > 1 and kind != "nodes":
        classes = ", or give each to its class as classes.NAME.trips" * (kind == "trips")
        raise InputError(
            kind, f"{folder} has several such files: {', '.join(f.name for f in found)}. Name one here{classes}"
        )
    if not found and kind != "nodes":
        raise InputError(
            "path", f"{folder} has no file like {_EXAMPLES[kind]}. If it has another name, give it as {kind}"
        )
    return found[0] if found else None


def _inputs(folder: Path, reading: Reading) -> list[Path]:
    """Without the results of ropex and of other programs, whose names may well end in od or trips."""
    files = (file for file in sorted(folder.iterdir()) if file.name[0] != "." and not reading.ignores(file.name))
    return [file for file in files if not _RESULTS.fullmatch(plain(file.stem))]


def find_reference(folder: Path, kind: str, links: Path, reading: Reading) -> Path | None:
    """Of several, the one whose name begins as that of the links does."""
    found = [file for file in _inputs(folder, reading) if re.fullmatch(_REFERENCES[kind], file.name, re.IGNORECASE)]
    own = [file for file in found if re.sub("flows?$", "net", plain(file.stem)) == plain(links.stem)]
    if len(own or found) > 1:
        reading.warnings.append(f"No fit is reported. Name one of {', '.join(f.name for f in found)} as {kind}.")
        return None
    return next(iter(own or found), None)


def tables_by_name(folder: Path, reading: Reading) -> dict[str, Path]:
    return {plain(file.stem): file for file in _inputs(folder, reading) if file.suffix.lower() == ".csv"}


def name_unread(folder: Path, has_chosen_trips: bool, reading: Reading) -> None:
    """A warning for files that no format gives a meaning. The others stop the run."""
    used, names = {path.resolve() for path in reading.used}, []
    has_chosen_trips |= any(plain(path.stem) == "modetype" for path in used)
    for file in _inputs(folder, reading):
        is_data = file.suffix.lower() in (*_TABLES, ".omx") or plain(file.stem) == "settings"
        if is_data and file.resolve() not in used and not _HARMLESS.fullmatch(plain(file.stem)):
            names.append(file.name)
            if (meaning := _meaning(file)) and not (has_chosen_trips and "trips" in meaning):
                reading.object_to(file.name, f"{file.name} holds {meaning}")
    if names:
        reading.warnings.append(f"These files in {folder.resolve().name} are not used: {', '.join(names)}.")


def _meaning(file: Path) -> str:
    """What the file holds that would change the flows. A header alone holds nothing."""
    if file.suffix.lower() in (".yml", ".yaml"):  # Path4GMNS's settings
        return "several files of trips" * (sum("file_name:" in line.partition("#")[0] for line in read_lines(file)) > 1)
    if plain(file.stem) == "segment":
        sheet = Sheet.if_any(file, Reading(), [_OVERRIDES])
        return "values for parts of links" * bool(sheet and any(any(sheet.texts(name)) for name in _OVERRIDES.split()))
    name = re.sub(r"[\W_]+", "_", file.stem.lower())
    meaning = next((text for pattern, text in _WEIGHTY.items() if re.fullmatch(pattern, name)), "")
    if not meaning and not _OTHER_TRAFFIC.fullmatch(name):
        return ""
    if file.suffix.lower() == ".omx":
        return meaning or "trips that no class has"
    lines = [line for line in read_lines(file) if line.strip(" ,;")]
    has_trips = re.search(r"\b(orig|o_?(zone|taz|node))|from_?(zone|taz)|^o\W", "\n".join(lines[:30]).lower())
    return "" if len(lines) < 2 else meaning or "trips that no class has" * bool(has_trips)
