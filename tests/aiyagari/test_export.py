"""The program that a GPU would get, which can be read without one."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.mlir import ir
from jax.interpreters.mlir import make_ir_context

import hetjax as hj
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.control import if_needed
from hetjax.numerics.krylov import PRODUCT, bicgstab

PRODUCTS = ("stablehlo.dot_general", "stablehlo.dot", "stablehlo.convolution")
BRANCHES = ("stablehlo.case", "stablehlo.if")


def inside(operation):
    for region in operation.regions:
        for block in region:
            for child in block:
                yield child.operation
                yield from inside(child.operation)


def is_branch(operation):
    """A choice of platform is exported with a single arm, or with empty ones, and compiles to no branch."""
    if operation.name not in BRANCHES or len(operation.regions) == 1:
        return False
    return any(not op.name.endswith((".return", ".constant")) for op in inside(operation))


def faults(function, argument, platform):
    """How often the exported program does each thing that suits only a CPU, and how much it was searched."""
    exported = jax.export.export(jax.jit(function), platforms=[platform])(argument)
    with make_ir_context():
        module = ir.Module.parse(exported.mlir_module())
        functions = {child.name.value: child.operation for child in module.body}

        @functools.cache
        def function_branches(name):
            return branches(functions[name])

        def branches(operation):
            called = [op for op in (operation, *inside(operation)) if op.name == "func.call"]
            direct = any(map(is_branch, (operation, *inside(operation))))
            return direct or any(function_branches(op.attributes["callee"].value) for op in called)

        every = list(inside(module.operation))
        scatters = [op for op in every if op.name == "stablehlo.scatter"]
        single = [op for op in every if op.name in PRODUCTS and "f32" in str(op.results[0].type)]
        krylov = [op for op in every if f"{PRODUCT}/" in str(op.location).partition("(callsite")[0]]
        targets = [op.attributes["call_target_name"].value for op in every if op.name.endswith("custom_call")]
        found = {
            "barriers": sum(any(op.name == "stablehlo.multiply" for op in inside(at)) for at in scatters),
            "rough products": sum(
                str(op).count("HIGHEST") < 2 and "algorithm" not in str(op) for op in single
            ),
            "branches in a product": sum(map(branches, krylov)),
            "host calls": sum("callback" in name or "lapack" in name for name in targets),
        }
    return found, len(single), len(krylov)


@pytest.mark.parametrize(
    "grid",
    [{"beta_nodes": 9, "distribution_points": 420}, pytest.param({"beta_nodes": 1}, marks=pytest.mark.full)],
    ids=["with tiles and slow modes", "with elimination"],
)
def test_a_solve_and_its_gradient_export_for_cuda_with_nothing_meant_for_a_cpu(small_hks, grid):
    economy = hj.replace(small_hks, {f"grid.{key}": value for key, value in grid.items()})

    def top_1(beta):
        return hj.solve(hj.replace(economy, {"preferences.beta_mean": beta})).moments["top_1"]

    found, single, krylov = faults(jax.value_and_grad(top_1), 0.944, "cuda")
    assert found == dict.fromkeys(found, 0)
    assert single > 10 and krylov > 100


def test_the_search_for_faults_finds_each_in_a_program_for_a_cpu():
    def solved(matrix):
        def apply(x):
            return if_needed(matrix[0, 0] > 1, jax.jit(lambda x: fusion_barrier(matrix @ x)), x)

        found = bicgstab(
            apply, jnp.ones(3, matrix.dtype), size=jnp.linalg.norm, tolerance=0.1, max_iterations=5
        )
        return found.value

    matrix = np.eye(3, dtype=np.float32)
    on_cpu, on_gpu = (faults(solved, matrix, platform)[0] for platform in ("cpu", "cuda"))
    assert all(on_cpu[name] for name in ("barriers", "rough products", "branches in a product"))
    assert on_gpu["rough products"] and not on_gpu["barriers"] and not on_gpu["branches in a product"]
