"""Another name for `kernels.mixture`."""

from hetjax.numerics.kernels.mixture import Diagonal, Mixture

__all__ = ["Diagonal", "Mixture"]
