"""Another name for `kernels.tiles`."""

from hetjax.numerics.kernels.tiles import Tiles

__all__ = ["Tiles"]
