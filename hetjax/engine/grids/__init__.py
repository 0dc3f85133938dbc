"""Asset grids that the engine chooses, and the error that a grid leaves."""
