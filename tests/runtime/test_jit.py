"""Rules of compiled code that Numba does not enforce."""

import ast
from pathlib import Path

import l2o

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
