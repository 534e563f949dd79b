"""Solve hierarchical variational inequalities. `ropex.solve(ropex.Problem(inner, outer, domain))`."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that the command line can answer before Numba is imported.
_HOMES = {
    "api": ("solve",),
    "errors": ("InputError", "NumericalError", "RopexError"),
    "core.affine": ("Affine", "LeastSquares"),
    "core.operators": ("FiniteSum", "GaussianNoise", "Operator", "Stochastic"),
    "core.polyhedra": ("AffineSet", "HalfSpace", "Polyhedron"),
    "core.problem": ("Constants", "Problem", "Reference"),
    "core.sets": ("Ball", "Box", "Domain", "Orthant", "Product", "Projection", "Reals"),
    "core.simplices": ("Simplex", "Simplices"),
    "core.solution": ("Solution",),
    "methods.adaptive": ("Adaptive",),
    "methods.extragradient": ("IREG", "InertialIREG", "StrongIREG"),
    "methods.incremental": ("PairIG", "RandomBlockIRG"),
    "methods.policies": ("Policy",),
    "methods.r_opex": ("ROpEx",),
    "problems": ("builders", "gallery"),
    "problems.affine_files": ("affine",),
    "problems.network": ("grid_city", "network"),
    "problems.small": ("game", "nonsmooth", "probe", "ramp", "valley"),
    "problems.traffic": ("traffic",),
}
__all__ = [name for names in _HOMES.values() for name in names]

if TYPE_CHECKING:
    from ropex.api import solve as solve
    from ropex.core.affine import *
    from ropex.core.operators import *
    from ropex.core.polyhedra import *
    from ropex.core.problem import *
    from ropex.core.sets import *
    from ropex.core.simplices import *
    from ropex.core.solution import *
    from ropex.errors import *


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            module = importlib.import_module(f"ropex.{home}")
            return getattr(module, name, None) or importlib.import_module(f"ropex.{home}.{name}")
    raise AttributeError(f"module 'ropex' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
