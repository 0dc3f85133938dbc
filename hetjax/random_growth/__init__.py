"""Atkeson and Irie's random-growth model of family firms and diversified dynasties."""
