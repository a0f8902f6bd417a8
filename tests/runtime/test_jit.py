"""Rules of compiled code that Numba does not enforce."""

import ast
from pathlib import Path

import l2o
from l2o.dw.newton import _eliminate_chain
from l2o.simplex.pivoting import iterate
from l2o.tree.knapsack import separate

MARKED = [
    (ast.unparse(node.decorator_list[0]), node)
    for path in Path(l2o.__file__).parent.rglob("*.py")
    for node in ast.parse(path.read_bytes()).body
    if isinstance(node, ast.FunctionDef) and node.decorator_list
]


def test_no_kernel_takes_an_array_from_a_routine():
    """Routines count no references, so the kernel would free an array that is still in use."""
    lenders = {
        node.name
        for mark, node in MARKED
        if mark in ("routine", "inlined") and "ndarray" in ast.unparse(node.returns)
    }
    used = {
        name.id
        for mark, node in MARKED
        for name in ast.walk(node)
        if mark == "kernel" and isinstance(name, ast.Name)
    }
    assert lenders and used and not lenders & used


def test_no_compiled_code_calls_a_kernel():
    """The cache keeps a kernel's machine code, but not what another would need to link with it."""
    kernels = {node.name for mark, node in MARKED if mark == "kernel"}
    called = {
        ast.unparse(call.func)
        for mark, node in MARKED
        for call in ast.walk(node)
        if mark in ("kernel", "routine", "inlined") and isinstance(call, ast.Call)
    }
    assert kernels and called and not kernels & called


def test_an_edit_to_the_simplex_makes_a_main_kernel_stale():
    """A large fleet loads only the main kernels, and trusts that the others are then cached."""
    keys = {key for part in (iterate, separate) for key in part.__qualname__.split("_")[-2:]}
    assert len(keys) == 3 and keys < set(_eliminate_chain.__qualname__.split("_"))
