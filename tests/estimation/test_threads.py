"""Work on several cores. Only their number is mocked, so these tests run on one core too."""

import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import hetjax as hj
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.parallel import batches, threads, workload
from tests.estimation.expected_warnings import FAILED_POINTS, FEW_STEPS, SHORT_CHAINS
from tests.estimation.test_sampling import MODEL, PRIORS
from tests.estimation.test_sampling import TARGETS as LINEAR_TARGETS
from tests.estimation.test_sweep_checkpoints import Stepping
from tests.estimation.toys import FREE, TARGETS, Formula, Solow, valley

ADAM = optax.adam(0.02)
SAVING = np.linspace(0.1, 0.9, 30)
WITH_ERRORS = {name: {"value": value, "standard_error": 0.01} for name, value in TARGETS.items()}


@pytest.fixture
def use_cores(monkeypatch):
    monkeypatch.setattr(threads, "free_memory", lambda: 2**40)
    # Earlier tests may have left programs with stacks of matrices.
    alive = jax.local_devices()[0].client.live_executables()
    monkeypatch.setattr(threads, "_has_stacks", {program.fingerprint: False for program in alive})
    return lambda count: monkeypatch.setattr(threads, "cores", lambda: count)


def meeting(monkeypatch, owner, name):
    """Return an event that is set once two other threads are inside this function at one time."""
    real, met, pair = getattr(owner, name), threading.Event(), threading.Barrier(2, timeout=60)

    def waiting(*arguments, **keywords):
        if threading.current_thread() is not threading.main_thread() and not met.is_set():
            pair.wait()
            met.set()
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, name, waiting)
    return met


def swept():
    found = hj.sweep(Solow(), {"saving": SAVING}, moments={"own": doubled})
    expected = np.where(SAVING < 0.7, 2 * (SAVING / 0.1) ** (1 / 0.7), np.nan)
    np.testing.assert_allclose(found.moments["own"], expected, rtol=1e-12)
    return found.statuses, found.warnings


def doubled(steady):
    return 2 * steady.moments["capital"]


def started():
    fit = hj.estimate(Solow(), FREE, WITH_ERRORS, starts=4)
    return fit.starts, fit.counts


def descended():
    free, targets = {"a": (-2, 2), "b": (-2, 2)}, {"across": 0.0, "along": 0.0}
    return hj.estimate(Formula(valley), free, targets, optimizer=ADAM, starts=3, steps=5).starts


def resampled():
    return hj.estimate(Solow(), FREE, WITH_ERRORS).bootstrap(10).parameters["share"].tolist()


def drawn():
    return hj.sample(MODEL, PRIORS, LINEAR_TARGETS, draws=20, warmup=30)["x.0"].tolist()


@pytest.mark.parametrize(
    "work",
    [
        pytest.param(swept, marks=FAILED_POINTS),
        started,
        pytest.param(descended, marks=FEW_STEPS),
        resampled,
        pytest.param(drawn, marks=SHORT_CHAINS),
    ],
)
def test_two_cores_give_the_results_of_one_and_compile_nothing_more(work, use_cores, monkeypatch, compiles):
    use_cores(1)
    alone = work()
    compiles.clear()
    use_cores(2)
    met = meeting(monkeypatch, *((batches, "spread") if work is drawn else (MomentMap, "solve")))
    assert work() == alone and met.is_set() and compiles == []


def test_threads_that_meet_a_new_model_compile_it_once(use_cores, compiles):
    counts = []
    for cores in (1, 1, 4):
        use_cores(cores)
        compiles.clear()
        hj.estimate(Formula(lambda a, b: {"m": a * b}), {"a": (0, 1)}, {"m": 0.1}, starts=5)
        counts.append(len(compiles))
    assert counts[2] == counts[1] > 0


@pytest.mark.parametrize("cores", [1, 2, 5])
def test_points_that_only_a_neighbour_reaches_are_solved_on_any_number_of_cores(cores, use_cores):
    use_cores(cores)
    places = [0, 1, 2, 3, 9, 4, 5, 6, 20, 7, 8]
    with pytest.warns(hj.AccuracyWarning, match="No solution at 2 of 11|It is far out"):
        found = hj.sweep(Stepping(), {"place": places})
    np.testing.assert_array_equal(found.moments["place"], [0, 1, 2, 3, np.nan, 4, 5, 6, np.nan, 7, 8])


def test_ctrl_c_stops_every_thread_and_the_checkpoint_resumes(use_cores, monkeypatch, tmp_path):
    use_cores(3)
    over, real, calls = {"saving": np.linspace(0.1, 0.6, 400)}, MomentMap.solve, []

    def solve(*arguments):
        calls.append(None)
        if len(calls) == 40:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(MomentMap, "solve", solve)
    with pytest.raises(KeyboardInterrupt):
        hj.sweep(Solow(), over, checkpoint=tmp_path / "run.npz")
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("hetjax")]
    before = len(calls)
    found = hj.sweep(Solow(), over, checkpoint=tmp_path / "run.npz")
    np.testing.assert_allclose(found.moments["capital"], (over["saving"] / 0.1) ** (1 / 0.7), rtol=1e-12)
    assert before < 300 and len(calls) - before < 395


def test_there_are_no_more_threads_than_fit_in_memory(use_cores, monkeypatch):
    use_cores(256)
    monkeypatch.setattr(threads, "free_memory", lambda: 16 * 2**30)
    assert [threads.thread_count(1000, lambda need=need: need) for need in (0, 2**31, 2**40)] == [32, 4, 1]
    assert threads.thread_count(3, int) == 3


def test_a_jobs_memory_limit_counts(monkeypatch, tmp_path):
    files = {
        "meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n",
        "self/cgroup": "0::/job/step\n",
        "self/statm": "0 0",
        "job/step/memory.max": "max\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_PROC", tmp_path)
    monkeypatch.setattr(threads, "_CGROUPS", tmp_path)
    assert threads.free_memory() == 8000 * 1024
    (tmp_path / "job/memory.max").write_text("5000\n")
    assert threads.free_memory() == 5000


def test_a_batch_or_a_block_of_jax_settings_keeps_to_one_thread(use_cores):
    use_cores(2)
    moment_map = MomentMap.of(Stepping(), ["place"], [])
    point = moment_map.solve(np.zeros(1))
    assert [workload.thread_count(moment_map, batch, 9, point, derivatives=False) for batch in (None, 1)] == [
        2,
        1,
    ]
    with jax.disable_jit():
        assert threads.thread_count(9, int) == 1


def stacked(a, b):
    return {"m": jnp.linalg.inv(jnp.eye(60) * (a + jnp.arange(64))[:, None, None]).sum()}


def test_a_model_that_stacks_matrices_leaves_cores_free_for_them(use_cores):
    """With a thread for each core, jaxlib would hang."""
    moment_map, counts = MomentMap.of(Formula(stacked), ["a"], ["m"]), []
    point = moment_map.solve(np.ones(1))
    for cores in (2, 16):
        use_cores(cores)
        counts.append(workload.thread_count(moment_map, None, 99, point, derivatives=False))
    assert counts == [1, 4]
