"""A process outlives more programs than Linux lets it map."""

import gc
import subprocess
import sys
from pathlib import Path

import pytest

from hetjax.core.compiling import compiled

LIMIT = Path("/proc/sys/vm/max_map_count")
SCRIPT = """
import mmap, sys
import jax.numpy as jnp, numpy as np, hetjax as hj
from hetjax.core.compiling import compiled

def in_use():
    return len(open("/proc/self/maps").readlines())

@compiled
def program(vector):
    return [jnp.full(size, vector.sum()) for size in range(2, 34)]

if sys.argv[2]:
    hj.enable_cache(sys.argv[2])
program(np.ones(1))
before = in_use()
program(np.ones(2))
each = in_use() - before
held = [mmap.mmap(-1, 1) for _ in range(int(sys.argv[1]) - in_use() - 4 * each)]
print(each > 20, [int(program(np.ones(size))[0][0]) for size in range(1, 12)])
"""


@pytest.mark.skipif(not LIMIT.exists() or int(LIMIT.read_bytes()) > 1e5, reason="needs a low limit on maps")
@pytest.mark.parametrize("cached", [False, True])
def test_programs_are_dropped_before_memory_maps_run_out(cached, tmp_path):
    command = [sys.executable, "-c", SCRIPT, LIMIT.read_text(), str(tmp_path) if cached else ""]
    assert subprocess.check_output(command, text=True).strip() == f"True {list(range(1, 12))}"


def test_the_collector_runs_again_after_a_trace_that_fails():
    with pytest.raises(ZeroDivisionError):
        compiled(lambda: 1 / gc.isenabled())()
    assert gc.isenabled()
