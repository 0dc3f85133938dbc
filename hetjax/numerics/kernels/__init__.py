"""Routines that are tuned to one kind of device. None changes a result beyond rounding.

A choice is made when a program is lowered, so one that is exported for another platform gets that platform's.
The forms for a CPU are measured. The others are plain, and leave the rest to the compiler.
"""
