"""Where in the cache each result of a study is. This module loads without the solver."""

from dataclasses import dataclass
from functools import cached_property

from ropex.suite.config.settings import Node
from ropex.suite.runs.inputs import data_named_in
from ropex.suite.studies.cache import Shelf, code_of, digest
from ropex.suite.studies.design import Study

_STUDIES = "ropex.suite.studies."


@dataclass(frozen=True)
class Store:
    study: Study
    launch: str

    @cached_property
    def _codes(self) -> dict[str, str]:
        return {}

    def _code(self, node: Node, module: str) -> str:
        key = digest(node, module)
        self._codes[key] = self._codes.get(key) or code_of(node, _STUDIES + module)
        return self._codes[key]

    def problem_shelf(self, problem: str) -> tuple[Shelf, str]:
        """The place and the key of its facts."""
        node = self.study.problems[problem]
        codes = [self._code(node, module) for module in ("preparing", "replication")]
        key = digest(codes, data_named_in(node), self.study.protocol.check)  # A folder may have gained a file.
        return Shelf(self.study.folder, self.launch, node), key

    def facts(self, problem: str) -> Node | None:
        shelf, key = self.problem_shelf(problem)
        return shelf.get(key)

    def pair_shelf(self, problem: str, method: str, facts: Node) -> tuple[Shelf, str]:
        """The place of a method's runs on a problem, and the key of their summary. Names are no part of either."""
        node, entrant = self.study.problems[problem], self.study.methods[method]
        codes = [self._code(one, "replication") for one in (node, entrant.everything)]
        shelf = Shelf(self.study.folder, self.launch, node, facts["digest"], entrant.node["_target_"], codes)
        return shelf, digest(entrant, self.study.protocol, self._code({}, "tuning"))

    def summary(self, problem: str, method: str, facts: Node) -> Node | None:
        shelf, key = self.pair_shelf(problem, method, facts)
        return shelf.get(key)
