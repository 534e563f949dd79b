"""Solve hierarchical variational inequalities. `ropex.solve(ropex.Problem(inner, outer, domain))`."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# Names load on first use, so that the command line can answer before Numba is imported.
_HOMES = {
    "api": ("solve",),
    "core.operators.affine": ("Affine", "LeastSquares"),
    "core.sets.balls": ("Ball", "L1Ball"),
    "core.operators.finite_sum": ("FiniteSum",),
    "core.operators.l1": ("L1",),
    "core.sets.nuclear": ("NuclearBall",),
    "core.operators.base": ("Operator",),
    "core.operators.entropy": ("Entropy",),
    "core.operators.noise": ("GaussianNoise", "Stochastic"),
    "core.sets.polyhedra": ("AffineSet", "HalfSpace", "Polyhedron"),
    "core.operators.priorities": ("Priorities",),
    "core.problem": ("Constants", "Problem", "Reference"),
    "core.sets.base": ("Box", "Domain", "Orthant", "Product", "Projection", "Reals"),
    "core.sets.simplices": ("Simplex", "Simplices"),
    "driver.solution": ("Solution", "Status"),
    "errors": ("InputError", "NumericalError", "RopexError"),
    "methods.accelerated": ("BiFISTA",),
    "methods.algorithm": ("Oracle", "algorithm"),
    "methods.auto": ("Adaptive", "Auto", "Exact"),
    "methods.conditional_gradient": ("IRSCG",),
    "methods.descent": ("HSDM", "BiGSAM", "BiSG", "Tikhonov"),
    "methods.extragradient": ("IREG", "InertialIREG", "PenalisedSEG", "StrongIREG"),
    "methods.incremental": ("PairIG", "RandomBlockIRG"),
    "methods.policies": ("Policy",),
    "methods.r_opex": ("ROpEx",),
    "methods.variance_reduced": ("VREG",),
    "problems": ("builders", "gallery", "worked"),
    "problems.affine_files": ("affine",),
    "roads": ("grid_city", "network"),
    "problems.programs": ("program",),
    "problems.small": ("corner", "game", "nonsmooth", "probe", "ramp", "valley", "wall"),
    "problems.traffic": ("traffic",),
    "suite.notebook": ("compose", "load", "solve_config"),
}
__all__ = [
    "HSDM",
    "IREG",
    "IRSCG",
    "L1",
    "VREG",
    "Adaptive",
    "Affine",
    "AffineSet",
    "Auto",
    "Ball",
    "BiFISTA",
    "BiGSAM",
    "BiSG",
    "Box",
    "Constants",
    "Domain",
    "Entropy",
    "Exact",
    "FiniteSum",
    "GaussianNoise",
    "HalfSpace",
    "InertialIREG",
    "InputError",
    "L1Ball",
    "LeastSquares",
    "NuclearBall",
    "NumericalError",
    "Operator",
    "Oracle",
    "Orthant",
    "PairIG",
    "PenalisedSEG",
    "Policy",
    "Polyhedron",
    "Priorities",
    "Problem",
    "Product",
    "Projection",
    "ROpEx",
    "RandomBlockIRG",
    "Reals",
    "Reference",
    "RopexError",
    "Simplex",
    "Simplices",
    "Solution",
    "Status",
    "Stochastic",
    "StrongIREG",
    "Tikhonov",
    "affine",
    "algorithm",
    "builders",
    "compose",
    "corner",
    "gallery",
    "game",
    "grid_city",
    "load",
    "network",
    "nonsmooth",
    "probe",
    "program",
    "ramp",
    "solve",
    "solve_config",
    "traffic",
    "valley",
    "wall",
    "worked",
]

if TYPE_CHECKING:  # What editors and type checkers see. A test keeps the three lists alike.
    from ropex.api import solve
    from ropex.core.operators.affine import Affine, LeastSquares
    from ropex.core.operators.base import Operator
    from ropex.core.operators.entropy import Entropy
    from ropex.core.operators.finite_sum import FiniteSum
    from ropex.core.operators.l1 import L1
    from ropex.core.operators.noise import GaussianNoise, Stochastic
    from ropex.core.operators.priorities import Priorities
    from ropex.core.problem import Constants, Problem, Reference
    from ropex.core.sets.balls import Ball, L1Ball
    from ropex.core.sets.base import Box, Domain, Orthant, Product, Projection, Reals
    from ropex.core.sets.nuclear import NuclearBall
    from ropex.core.sets.polyhedra import AffineSet, HalfSpace, Polyhedron
    from ropex.core.sets.simplices import Simplex, Simplices
    from ropex.driver.solution import Solution, Status
    from ropex.errors import InputError, NumericalError, RopexError
    from ropex.methods.accelerated import BiFISTA
    from ropex.methods.algorithm import Oracle, algorithm
    from ropex.methods.auto import Adaptive, Auto, Exact
    from ropex.methods.conditional_gradient import IRSCG
    from ropex.methods.descent import HSDM, BiGSAM, BiSG, Tikhonov
    from ropex.methods.extragradient import IREG, InertialIREG, PenalisedSEG, StrongIREG
    from ropex.methods.incremental import PairIG, RandomBlockIRG
    from ropex.methods.policies import Policy
    from ropex.methods.r_opex import ROpEx
    from ropex.methods.variance_reduced import VREG
    from ropex.problems import builders, gallery, worked
    from ropex.problems.affine_files import affine
    from ropex.problems.programs import program
    from ropex.problems.small import corner, game, nonsmooth, probe, ramp, valley, wall
    from ropex.problems.traffic import traffic
    from ropex.roads import grid_city, network
    from ropex.suite.notebook import compose, load, solve_config
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                module = importlib.import_module(f"ropex.{home}")
                return getattr(module, name, None) or importlib.import_module(f"ropex.{home}.{name}")
        raise AttributeError(f"module 'ropex' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
