"""The check with which a board finds out that its compiler has damaged a loop."""

import ast
import inspect

import pytest

from ionpeak.kernels import check, viper

LOOPS = [
    node.name
    for node in ast.parse(inspect.getsource(viper)).body
    if isinstance(node, ast.FunctionDef)
]


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
def test_the_checksums_hold_and_cover_every_loop(request, runtime):
    output = request.getfixturevalue(runtime)(
        """
        from ionpeak.kernels.check import check_kernels, checksums
        check_kernels()
        for name, total, expected in checksums():
            print(name, total, expected)
        """
    )
    names, totals, expected = zip(*map(str.split, output.splitlines()), strict=True)
    assert sorted(names) == sorted(LOOPS) and totals == expected


def results(function):
    """The statements whose value leaves a loop."""
    return [
        node
        for node in ast.walk(function)
        if isinstance(node, ast.Return)
        or (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript))
    ]


@pytest.mark.parametrize("name", LOOPS)
def test_any_result_that_is_off_by_one_is_caught(monkeypatch, name):
    source = inspect.getsource(getattr(viper, name))
    for k in range(len(results(ast.parse(source)))):
        module, names = ast.parse(source), dict(vars(viper))
        node = results(module)[k]
        if name == "next_maximum" and ast.unparse(node) == "return 0":
            continue  # the check finds a maximum, and a call returns only once
        node.value = ast.BinOp(node.value, ast.Add(), ast.Constant(1))
        exec(compile(ast.fix_missing_locations(module), name, "exec"), names)
        monkeypatch.setattr(viper, name, names[name])
        with pytest.raises(ValueError, match=f"the kernel {name} computes wrongly"):
            check.check_kernels()


def test_a_stray_write_is_caught(monkeypatch):
    def add(total, *others, real=viper.add):
        total[-1] += 1
        return real(total, *others)

    monkeypatch.setattr(viper, "add", add)
    with pytest.raises(ValueError, match="the kernel add computes wrongly"):
        check.check_kernels()
