"""Numerical routines with no economics in them.

`anderson`, `fixed_point` and `quasi_newton` are modules, each with a function of that name.
"""

from hetjax.numerics import anderson, fixed_point, quasi_newton
from hetjax.numerics.implicit import implicit_root, stop_gradient
from hetjax.numerics.interpolation import locate, monotone_cubic
from hetjax.numerics.krylov import bicgstab, gmres
from hetjax.numerics.lottery import Lottery, without_negative_mass
from hetjax.numerics.markov import Chain, long_run, rouwenhorst, tauchen
from hetjax.numerics.quadrature import gauss_hermite

__all__ = [
    "Chain",
    "Lottery",
    "anderson",
    "bicgstab",
    "fixed_point",
    "gauss_hermite",
    "gmres",
    "implicit_root",
    "locate",
    "long_run",
    "monotone_cubic",
    "quasi_newton",
    "rouwenhorst",
    "stop_gradient",
    "tauchen",
    "without_negative_mass",
]
