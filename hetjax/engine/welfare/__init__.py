"""Lifetime utility, and the gains from a reform in units of consumption."""
