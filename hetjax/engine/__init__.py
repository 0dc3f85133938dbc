"""Solving any model that is written as a household's step, moves between states, and market conditions."""
