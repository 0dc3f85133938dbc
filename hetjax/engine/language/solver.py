"""The settings of the search for a steady state or a path."""

from hetjax.core.schema import Section, setting


class Solver(Section):
    """The settings of the search for a steady state.

    The search ends when the unknowns are within `tolerance`, and gives up after `max_evaluations` solves of
    the households, or `max_steps` periods within one. With `method` "newton", values and masses are found by
    Newton-Krylov steps; "iteration" takes plain steps, and "auto" is "newton". A model with `hj.Ages` needs
    neither, as one scan through the ages solves it.

    The other settings are for large or delicate models. `precondition`, `single_precision` and `stages` need
    one asset grid, as the last axis, and a value that is one positive array, such as a marginal value.
    """

    tolerance: float = setting("relative error in the unknowns", 1e-9, within="[1e-12, 0.01]")
    max_evaluations: int = setting("solves of the households", 150, within="[1, 100000]")
    max_steps: int = setting("periods in one such solve", 100_000, within="[40, 10000000]")
    method: str = setting("for values and masses", "auto", choices=("auto", "newton", "iteration"))
    prices: str = setting(
        "broyden, or continuation for many unknowns whose own gaps rise with them",
        "broyden",
        choices=("broyden", "continuation"),
    )
    coarse_start: bool = setting("search on the model's coarser_grids first", False)
    precondition: bool = setting("solve for the slowest modes of values and masses on a few nodes", False)
    single_precision: bool = setting("take Krylov steps in 32 bits, and check them in 64", False)
    stages: bool = setting("after a failure, let the economy run in stages that lengthen", False)
    warm_up: int = setting("periods that the economy runs before a search", 0, within="[0, 100000]")
    terminal: str = setting(
        "what is expected after a path: the final steady_state, or its last_prices",
        "steady_state",
        choices=("steady_state", "last_prices"),
    )

    @property
    def is_tuned(self) -> bool:
        """Whether values are solved for in logs, and errors in masses are weighted by wealth."""
        return self.precondition or self.single_precision or self.stages
