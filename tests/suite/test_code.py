"""Which edits of a user's files change the code that a target can reach. Missing one would keep a stale result."""

import importlib

import pytest

from ropex.suite.runs import code

TARGET = "def target():\n    return "


@pytest.fixture
def reached(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def read(files, value):
        for name, text in ({"own.py": files} if isinstance(files, str) else files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text.replace("EDIT", value))
        importlib.invalidate_caches()
        for cached in (code.reached_by, code._place, code._source):
            cached.cache_clear()
        return code.reached_by("own.target")

    return read


@pytest.mark.parametrize(
    "files",
    [
        TARGET + "EDIT",
        "def helper(): return EDIT\n" + TARGET + "helper()",
        "A, B = 0, EDIT\nC = [B]\n" + TARGET + "C",
        "A = [0]\nA[0] = EDIT\n" + TARGET + "A",
        "A = []\nB = A\nB += [EDIT]\n" + TARGET + "A",
        "import random\nr = random.Random(0)\nOTHER = r.sample(range(9), EDIT)\nA = r.random()\n" + TARGET + "A",
        "ALL = []\ndef register(f): ALL.append(f)\n@register\ndef other(): return EDIT\n" + TARGET + "ALL",
        "ALL = []\ndef other(a=ALL.append(EDIT)): pass\n" + TARGET + "ALL",
        "class Base:\n    a = EDIT\nclass target(Base): pass",
        "from math import logEDIT as log\n" + TARGET + "log",
        "try:\n    A = EDIT\nexcept ImportError:\n    A = 0\n" + TARGET + "A",
        {"own.py": "from helper import f as g\n" + TARGET + "g()", "helper.py": "def f(): return EDIT"},
        {"own.py": "import helper as h\n" + TARGET + "h.f()", "helper.py": "def f(): return EDIT"},
        {"own.py": "from helper import *\n" + TARGET + "f()", "helper.py": "def f(): return EDIT"},
        {"own.py": "import helper\n" + TARGET + "0", "helper.py": "import random\nrandom.seed(EDIT)"},
        {"own.py": "def target():\n    from deep.er.late import A as B\n    return B", "deep/er/late.py": "A = EDIT"},
        {
            "own/__init__.py": "from .a.b import target",
            "own/a/b.py": "from ..c import A\n" + TARGET + "A",
            "own/c.py": "A = EDIT",
        },
        "def target(:\n    EDIT",
    ],
)
def test_an_edit_that_can_change_the_result_counts(reached, files):
    assert reached(files, "2").digests != reached(files, "10").digests


@pytest.mark.parametrize(
    "files",
    [
        '"""EDIT"""\n' + TARGET + "0  # EDIT",
        "import ropex\nSTEP = EDIT\n@ropex.algorithm\ndef other(oracle, x, step=STEP): yield EDIT\n" + TARGET + "ropex",
        "from math import pi, logEDIT\n" + TARGET + "pi",
        "from dataclasses import dataclass\n@dataclass(frozen=True)\nclass Other:\n    a: int = EDIT\n" + TARGET + "0",
        "def other(): return EDIT\n" + TARGET + "0\nif __name__ == '__main__':\n    other(target())",
        {"own.py": "from helper import f, g\n" + TARGET + "f()", "helper.py": "def f(): pass\ndef g(): return EDIT"},
    ],
)
def test_an_edit_that_cannot_does_not(reached, files):
    assert reached(files, "2").digests == reached(files, "10").digests != {}


@pytest.mark.parametrize(
    "use", ["globals()[name]", "getattr(module, name)", "importlib.import_module(name)", "pickle.load(f)"]
)
def test_code_that_uses_more_than_it_names_counts_whole(reached, use):
    assert reached(TARGET + use, "").is_dynamic


def test_a_baseline_uses_neither_the_others_nor_the_roads():
    files = {str(file.relative_to(code.PACKAGE)) for file in code.own_files(*code.reached_by("ropex.IREG").own)}
    assert {"methods/extragradient.py", "methods/theory.py", "core/problem.py", "native/kernel.py"} < files
    assert not [name for name in files if name.startswith(("roads", "methods/adaptive", "methods/descent"))]
