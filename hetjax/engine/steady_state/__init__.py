"""The equations of a steady state, the search for their solution, and its derivatives."""
