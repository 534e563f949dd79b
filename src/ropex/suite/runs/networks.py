"""A road network's files that are no tables: its skims and its figures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ropex.core.problem import Problem
from ropex.driver.solution import Solution
from ropex.suite.files import replacing


def write_network_files(problem: Problem, solution: Solution, place: Callable[[str], Path]) -> dict[str, Any]:
    """Returns the other outputs. Any problem that gives nodes and link flows gets their map."""
    outputs, figures, is_network = dict(problem.storable(solution.outputs)), {}, problem.is_implicit
    if is_network and "skims" in outputs:
        with replacing(place("skims.omx"), binary=True) as file:
            file.write(outputs.pop("skims").omx())
    if "nodes" in outputs and "link_flows" in outputs:
        from ropex.plots.network import flow_map

        figures["flow_map.png"] = flow_map(outputs["nodes"], outputs["link_flows"])
    if is_network and "reference_fit" in outputs:
        from ropex.plots.network import fit_plot

        figures["reference_fit.png"] = fit_plot(outputs["reference_fit"], solution.details["fit"])
    for name, figure in figures.items():
        with replacing(place(name), binary=True) as file:
            figure.savefig(file, format="png", dpi=130)
    return outputs
