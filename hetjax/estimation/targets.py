"""`Targets`, at the path that the manual of release 0.1 tells users to import it from."""

from hetjax.estimation.gmm.targets import Targets

__all__ = ["Targets"]
