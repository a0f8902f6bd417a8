"""Rules of compiled code that Numba does not enforce."""

import ast
from pathlib import Path

import l2o


def test_no_kernel_takes_an_array_from_a_routine():
    """Routines count no references, so the kernel would free an array that is still in use."""
    marked = [
        (ast.unparse(node.decorator_list[0]), node)
        for path in Path(l2o.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and node.decorator_list
    ]
    lenders = {
        node.name
        for mark, node in marked
        if mark in ("routine", "inlined") and "ndarray" in ast.unparse(node.returns)
    }
    used = {
        name.id
        for mark, node in marked
        for name in ast.walk(node)
        if mark == "kernel" and isinstance(name, ast.Name)
    }
    assert lenders and used and not lenders & used
