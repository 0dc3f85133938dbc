"""Sharing many solves among threads, devices and hosts."""
