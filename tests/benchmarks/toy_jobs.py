"""Jobs for the tests of the GPU benchmark's runner. Its processes import them from here."""

import itertools
import os
import time

import jax
import jax.numpy as jnp

from benchmarks.gpu.job import Work


def products(small):
    """Seven matrix products and seven sines a call."""
    repeat = jax.jit(lambda x: jax.lax.fori_loop(0, 7, lambda _, y: jnp.sin(y @ y), x))
    start = jnp.eye(64)
    return Work(lambda: {"small": small, "shape": repeat(start).block_until_ready().shape})


def raising(small):
    raise ValueError("no such economy")


def exhausting(small):
    raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 90GiB")


def dying(small):
    print("last words")
    os._exit(7)


def ticking(file, small):
    """It never finishes compiling, and shows that it is running by making `file` longer."""
    with open(file, "ab", buffering=0) as stream:
        stream.write(f"{os.getpid()} ".encode())
        while True:
            stream.write(b".")
            time.sleep(0.005)


def watching(file, small):
    """Its first call waits for `ticking`, its second counts the ticks of a moment, and its third hangs."""
    calls = itertools.count()

    def call():
        while not file.exists():
            time.sleep(0.05)
        before = file.stat().st_size
        time.sleep(0.2 if next(calls) < 2 else 600)
        return {"ticks": file.stat().st_size - before, "size": before}

    return Work(call)
