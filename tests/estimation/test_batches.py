"""Batches as an accelerator runs them. Only its free memory is mocked."""

from typing import ClassVar
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.core import devices
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.parallel import batches, workload
from tests.estimation.toys import FREE, TARGETS, Solow

SAVING = np.linspace(0.1, 0.6, 25)


class Ramp(hj.Solution):
    heights: jax.Array

    @property
    def warnings(self):
        return ["It is steep."] if self.moments["slope"] > 40 and np.any(self.heights == 49) else []


class Retrying(eqx.Module):
    """Odd slopes need a retry. Multiples of 5 are solved from no guess alone, and 7 from none at all."""

    batch_options: ClassVar = {"retry": False}
    slope: float = 0.0

    def solve(self, guess=None, retry=True):
        fails = (self.slope == 7) | ((self.slope % 2 == 1) & (not retry))
        fails |= (self.slope % 5 == 0) & (guess is not None)
        moments = {"slope": self.slope, "retry": jnp.array(float(retry))}
        return Ramp(moments, self.slope * jnp.arange(100), status=jnp.where(fails, 6, 0))


class Greedy(eqx.Module):
    """A warm solve asks for more memory than any machine has."""

    size: float = 1.0

    def solve(self, guess=None):
        numbers = jnp.sin(self.size * jnp.arange(2 if guess is None else 2**44))
        return hj.Solution({"spread": jnp.sum(jnp.sort(numbers)[::2])})


def watching(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(batches, "device_memory", lambda: 2**30)


def test_a_sweep_moves_no_solution_but_the_first_and_copies_no_block():
    with (
        watching(batches, "to_host") as whole,
        watching(batches, "_rows") as copied,
        watching(jax, "device_get") as got,
    ):
        found = hj.sweep(Solow(), {"saving": SAVING}, batch=6)
    np.testing.assert_allclose(found.moments["capital"], (SAVING / 0.1) ** (1 / 0.7), rtol=1e-12)
    assert not any(isinstance(call.args[0], batches.DeviceResult) for call in whole.call_args_list)
    assert copied.call_count == 1  # the first solution, to every place
    fetched = [leaf.size for call in got.call_args_list for leaf in jax.tree.leaves(call.args)]
    assert 0 < max(fetched) < 1500  # the size of one distribution


def test_starts_and_draws_in_batches_end_as_they_do_one_by_one(accelerator, monkeypatch):
    targets = {name: {"value": value, "standard_error": 0.01} for name, value in TARGETS.items()}
    alone, together = (hj.estimate(Solow(), FREE, targets, starts=6, batch=batch) for batch in (1, None))
    for one, other in zip(alone.starts, together.starts, strict=True):
        assert other["parameters"] == pytest.approx(one["parameters"], rel=1e-7)
    np.testing.assert_allclose(
        together.solution.distribution.mass, alone.solution.distribution.mass, rtol=1e-5
    )
    draws = [together.bootstrap(6, batch=batch).parameters["share"] for batch in (1, None)]
    np.testing.assert_allclose(*draws, rtol=1e-7)


@given(st.lists(st.integers(0, 6), min_size=3, max_size=3))
def test_any_results_of_any_blocks_are_stacked_in_order_and_left_whole(chosen):
    found = batches.spread(_square, None, list(np.arange(6.0)), 3, keep=True)
    results = [result for _, result in found] + [batches.DeviceResult.of({"row": np.full(100, 36.0)})]
    (stacked,) = batches.stacked_results([results[index] for index in chosen], jax.devices()[0])
    np.testing.assert_array_equal(stacked[:, 0], np.square(chosen))
    assert [batches.to_host(result)["row"][0] for result in results] == [0, 1, 4, 9, 16, 25, 36]


def _square(_, number):
    return number, {"row": jnp.full(100, number**2)}


@pytest.mark.parametrize("second_batch", [False, True])
def test_failures_are_solved_again_in_full_and_give_the_results_of_one_by_one(second_batch, request):
    if second_batch:
        request.getfixturevalue("accelerator")
    over = {"slope": np.arange(51.0)}
    message = "No solution at 1 of 51|It is steep"
    with pytest.warns(hj.AccuracyWarning, match=message):
        expected = hj.sweep(Retrying(), over, batch=1)
    with watching(MomentMap, "solve") as singly, pytest.warns(hj.AccuracyWarning, match=message):
        found = hj.sweep(Retrying(), over, batch=50)
    assert (singly.call_count == 1) == second_batch
    assert found.statuses == expected.statuses and found.ok.sum() == 50
    assert found.warnings == expected.warnings and "first at slope = 49: It is steep" in found.warnings[1]
    np.testing.assert_array_equal(found.moments["slope"], expected.moments["slope"])
    slope = over["slope"][found.ok]
    np.testing.assert_array_equal(found.moments["retry"][found.ok], (slope % 2 == 1) | (slope % 5 == 0))
    assert expected.moments["retry"][expected.ok].all()


def test_a_users_own_option_comes_before_the_models_batch_options():
    found = hj.sweep(Retrying(), {"slope": [0, 2, 4]}, batch=2, options={"retry": True})
    assert found.moments["retry"].all()


def test_a_chunk_fits_the_free_memory_and_one_that_fits_compiles_once(monkeypatch, compiles):
    moment_map = MomentMap.of(Solow(), ["spread"], ["gini"])
    point = moment_map.solve(np.array([1.0]))
    monkeypatch.setattr(batches, "device_memory", lambda: 2**20)
    with watching(batches, "bytes_needed") as measured:
        size = workload.batch_size(moment_map, None, 1000, point, derivatives=False)
    work, *arguments = measured.call_args.args
    assert 2**20 / 4 < size * batches.bytes_needed(work, *arguments, batch=size) <= 2**20 / 2

    monkeypatch.setattr(batches, "device_memory", lambda: 2**30)
    compiles.clear()
    assert hj.sweep(Solow(), {"spread": np.linspace(0.5, 1.5, 12)}).ok.all()
    assert compiles.count("jit(_run)") == 1


def test_free_memory_is_that_of_the_fullest_device(monkeypatch):
    assert devices.free_memory() is None
    cards = [mock.Mock(memory_stats=lambda n=n: {"bytes_limit": 100, "bytes_in_use": n}) for n in (10, 30)]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_devices", lambda: cards)
    assert devices.free_memory() == 70


@pytest.mark.parametrize(("batch", "advice"), [(2, "2 points at once: lower batch"), (1, "Lower grid.")])
def test_running_out_of_memory_names_the_setting_to_lower(batch, advice):
    with pytest.raises(hj.HetjaxError, match=f"ran out of memory.*{advice}"):
        hj.sweep(Greedy(), {"size": [1, 2, 3]}, batch=batch)


def test_a_command_names_its_device_and_a_gpu_that_goes_unused(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "_NVIDIA_GPUS", (tmp_path, devices._NVIDIA_GPUS[1]))
    monkeypatch.setitem(jax.config._value_holders, "jax_platforms", mock.Mock(value=None))
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    found, kind = cli("solve", "atkeson-irie", "--json"), jax.devices()[0].device_kind
    assert found.data["device"].startswith(kind) and found.stderr == f"Device: {found.data['device']}\n"

    (tmp_path / "nvidia0").touch()
    found = cli("solve", "atkeson-irie", "--json")
    assert "no working CUDA" in found.data["warnings"][0] and "jax[cuda13]" in found.stderr
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert cli("solve", "atkeson-irie", "--json").data["warnings"] == []
