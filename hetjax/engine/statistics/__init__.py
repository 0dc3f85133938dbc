"""Mobility, panels, profiles by age, and the accuracy of a solution."""
