"""The sharing of many solves among threads and devices."""
