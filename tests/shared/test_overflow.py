"""No intermediate of the viper loops leaves 32 bits, and no index its array, for any samples.

`FixedKernels` runs as it is, with the largest sizes and with arguments beyond every limit. Only its
loops are replaced, by an interpreter of their own source in which each word is an interval. So the
result holds for every input at once, and for any number of slices once the intervals stop growing.
"""

import ast
import inspect
import operator
from array import array
from types import SimpleNamespace

import pytest

from ionpeak.grid import MAX_CELL, MAX_CELLS, MAX_PROBES, Grid
from ionpeak.instrument import Instrument
from ionpeak.kernels import fixed, viper
from ionpeak.kernels.base import MAX_POOLED, MAX_ROWS

LOOPS = {
    node.name: node
    for node in ast.parse(inspect.getsource(viper)).body
    if isinstance(node, ast.FunctionDef)
}
MONOTONE = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
}
COMPARISONS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
WINDOWS = [(2, 3), (3, 5), (4, 6), (5, 7), (6, 8)]  # a grid's `half` and `bits`
MAX_SHIFT = 0.1
LARGEST = 2**24
HUGE = 10**12


def interval(x):
    return (int(x), int(x)) if isinstance(x, int) else x


def hull(*words):
    lows, highs = zip(*map(interval, words), strict=True)
    return min(lows), max(highs)


def indices(node, names):
    words, (low, high) = names[node.value.id], value(node.slice, names)
    if not 0 <= low <= high < len(words):
        raise IndexError(f"{ast.unparse(node)} can reach {low, high} of {len(words)}")
    return words, range(low, high + 1)


def binary(node, names):
    left, right, kind = value(node.left, names), value(node.right, names), type(node.op)
    if kind is ast.BitAnd:
        assert right[0] == right[1] >= 0
        return interval(left[0] & right[0]) if left[0] == left[1] else (0, right[1])
    if kind is ast.BitXor:
        size = 1 << max(abs(x).bit_length() for x in left + right)
        return -size, size - 1
    assert kind is not ast.FloorDiv or right[0] > 0
    assert kind not in (ast.LShift, ast.RShift) or 0 <= right[0] <= right[1] < 32
    corners = [MONOTONE[kind](a, b) for a in left for b in right]
    square = kind is ast.Mult and left == right and ast.dump(node.left) == ast.dump(node.right)
    return max(min(corners), 0) if square else min(corners), max(corners)


def value(node, names):
    match node:
        case ast.Name():
            result = names[node.id]
        case ast.BinOp():
            result = binary(node, names)
        case ast.Constant():
            result = node.value, node.value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=number)):
            result = -number, -number
        case ast.Subscript():
            words, places = indices(node, names)
            result = hull(*(words[i] for i in places))
        case _:
            raise NotImplementedError(ast.unparse(node))
    if not -(2**31) <= result[0] <= result[1] < 2**31:
        raise OverflowError(f"{ast.unparse(node)} can reach {result}")
    return result


def truth(test, names):
    """The outcomes that the test can have."""
    if isinstance(test, ast.BoolOp):
        assert isinstance(test.op, ast.And)
        parts = [truth(part, names) for part in test.values]
        return {all(True in part for part in parts), not any(False in part for part in parts)}
    left, right = value(test.left, names), value(test.comparators[0], names)
    if isinstance(test.ops[0], ast.Eq | ast.NotEq):
        return {True, False}
    return {COMPARISONS[type(test.ops[0])](a, b) for a in left for b in right}


def branches(test, names):
    """Copies of `names` for a test that holds and one that fails, narrowed by `x < y`, `x > y`."""
    taken, skipped = dict(names), dict(names)
    if isinstance(test, ast.Compare) and type(test.ops[0]) in COMPARISONS:
        sides = [test.left, test.comparators[0]]
        if isinstance(test.ops[0], ast.Gt | ast.GtE):
            sides.reverse()
        for branch, (lower, upper) in (taken, sides), (skipped, sides[::-1]):
            (a, b), (c, d) = value(lower, names), value(upper, names)
            if isinstance(lower, ast.Name):
                branch[lower.id] = a, min(b, d)
            if isinstance(upper, ast.Name):
                branch[upper.id] = max(a, c), d
    return taken, skipped


def merge(names, others):
    for name, bounds in others.items():
        if isinstance(bounds, tuple):
            names[name] = hull(names.get(name, bounds), bounds)


def execute(body, names, surely=True):
    """A store that is not `surely` made, or not at a known index, only widens the words."""
    for node in body:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)]):
                names[name] = value(node.value, names)
            case ast.Assign(targets=[ast.Subscript() as target]):
                (words, places), new = indices(target, names), value(node.value, names)
                for i in places:
                    words[i] = new if surely and len(places) == 1 else hull(words[i], new)
            case ast.AugAssign():
                names[node.target.id] = value(ast.BinOp(node.target, node.op, node.value), names)
            case ast.If():
                outcomes = truth(node.test, names)
                if len(outcomes) == 1:
                    execute(node.body if True in outcomes else node.orelse, names, surely)
                else:
                    taken, skipped = branches(node.test, names)
                    execute(node.body, taken, False)
                    execute(node.orelse, skipped, False)
                    names.update(skipped)
                    merge(names, taken)
            case ast.While():
                exits = {}
                while True in (outcomes := truth(node.test, names)):
                    if False in outcomes:
                        merge(exits, names)
                    execute(node.body, names, surely and not exits)
                merge(names, exits)
            case ast.Expr(value=ast.Constant()):
                pass
            case ast.Return():  # going on instead can only widen the intervals
                value(node.value, names)
            case _:
                raise NotImplementedError(ast.unparse(node))


class Loops:
    """Stands in for the module `viper`. `before(name, arguments)` may change a call."""

    def __init__(self):
        self.called = set()
        self.before = lambda name, arguments: None

    def __getattr__(self, name):
        def call(*values):
            parameters = [argument.arg for argument in LOOPS[name].args.args]
            names = dict(zip(parameters, map(interval, values), strict=True))
            for parameter, given in names.items():
                if isinstance(given, array):  # CPython reads samples signed, viper unsigned
                    names[parameter] = [(-32768, 65535)] * len(given)
                elif isinstance(given, tuple):
                    value(ast.Name(parameter), names)
            self.called.add(name)
            self.before(name, names)
            execute(LOOPS[name].body, names)
            return 0

        return call


@pytest.fixture
def loops(monkeypatch):
    monkeypatch.setattr(fixed, "zeros", lambda typecode, length: [0] * length)
    monkeypatch.setattr(fixed, "viper", Loops())
    return fixed.viper


def loaded(cells=3, cell=1, average=1, window=WINDOWS[0], zero=0.0, inverted=False):
    sizes = {"cells": cells, "cell": cell, "points": cells * cell, "average": average}
    sizes |= {"half": window[0], "bits": window[1], "zero": zero, "start": 0}
    kernels = fixed.FixedKernels(SimpleNamespace(**sizes, lags=(1, 1), probes=(1, 1, 1)))
    kernels.inverted = inverted
    kernels.load(array("h", bytes(2 * cells * cell)))
    return kernels


def bounds(kernels):
    arrays = []
    for held in vars(kernels).values():
        arrays += held if isinstance(held, tuple) else [held]
    return [hull(*words) for words in arrays if isinstance(words, list)]


def seeded(**sizes):
    kernels = loaded(**sizes)
    for number in range(3):
        kernels.hold(number)
    kernels.seed(HUGE, 1.0)
    return kernels


def one_slice(kernels, sign, spectra):
    """All that the extractor asks of the kernels for a slice, in its order."""
    cells, shift, spans = len(kernels.level), sign * MAX_SHIFT, [(0, 1)]
    kernels.load(array("h", bytes(2 * cells)))
    for _ in range(spectra):
        kernels.accumulate()
    kernels.close(spectra, sign * HUGE)
    kernels.window(0, cells, shift, 0)
    kernels.subtract(0, cells, shift, (sign * HUGE,) * 3)
    kernels.smooth(sign < 0)
    assert hull(*kernels.curvature, -LARGEST, LARGEST) == (-LARGEST, LARGEST)
    kernels.size(kernels.curvature, cells, HUGE)
    kernels.maxima(1, cells - 2, HUGE, sign)
    kernels.unrest[:] = [(0, LARGEST)] * cells  # see the test of its own
    kernels.watch(HUGE, spans)
    kernels.unrest[:] = [(0, LARGEST)] * cells
    kernels.learn(HUGE, HUGE, shift, [(spans, HUGE)])


def test_every_loop_is_covered(loops):
    kernels = seeded(cells=16)
    one_slice(kernels, 1, 2)
    kernels.products(1)
    kernels.probe(0, False)
    assert loops.called == set(LOOPS)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize(("cell", "spectra"), [(1, 1), (5, 7), (MAX_CELL, MAX_POOLED)])
def test_slices_stay_within_22_bits(loops, cell, spectra, inverted):
    for baseline in -HUGE, HUGE:
        kernels = loaded(cell=cell, inverted=inverted)
        assert hull(*kernels.cells, 2**21) == (-(2**21), 2**21)  # so one `cell` stands for all
        for _ in range(spectra):
            kernels.accumulate()
        kernels.close(spectra, baseline)
        assert hull(*kernels.level, -(2**22), 2**22) == (-(2**22), 2**22)


@pytest.mark.parametrize("window", WINDOWS)
def test_any_number_of_slices(loops, window):
    kernels, seen = seeded(cells=14 if window == WINDOWS[-1] else 5, window=window), []
    while bounds(kernels) not in seen:
        seen.append(bounds(kernels))
        assert len(seen) < 10
        for sign in -1, 1:
            one_slice(kernels, sign, 2)


@pytest.mark.parametrize("unrest", [0, LARGEST])
@pytest.mark.parametrize("curvature", [-LARGEST, 0, LARGEST])
def test_unrest_stays_between_zero_and_the_largest_curvature(loops, unrest, curvature):
    """Intervals cannot see that a mean lies between its parts. It rises with both: corners do."""
    kernels = loaded()
    kernels.unrest[:], kernels.curvature[:] = [unrest] * 3, [curvature] * 3
    kernels.watch(HUGE, ())
    assert hull(*kernels.unrest, 0, LARGEST) == (0, LARGEST)


@pytest.mark.parametrize("zero", [-4 * MAX_CELLS, 0, MAX_CELLS])
@pytest.mark.parametrize("shift", [-MAX_SHIFT, MAX_SHIFT])
def test_positions_on_the_longest_axis(loops, zero, shift):
    """Only the last round of each loop is run, as positions grow in equal steps."""

    def skip_to_the_end(name, names):
        skipped = max(names["end"][0] - 1 - names["i"][0], 0) if "end" in names else 0
        if "position" in names:
            names["position"] = interval(names["position"][0] + skipped * names["step"][0])
        names["i"] = interval(names["i"][0] + skipped)

    sizes = {"cells": MAX_CELLS, "probes": (1, 1, 1), "zero": zero}
    kernels, loops.before = fixed.FixedKernels(SimpleNamespace(**sizes)), skip_to_the_end
    for first in 0, MAX_CELLS - MAX_ROWS:
        kernels.window(first, MAX_ROWS, shift, 0)
    kernels.subtract(0, MAX_CELLS, shift, (1.0, 1.0, 1.0))
    kernels.learn(1.0, 1, shift, ())
    assert "blend" in loops.called


def test_products_of_any_rows(loops):
    kernels = loaded()
    kernels.rows[:] = [(-(2**31), 2**31 - 1)] * len(kernels.rows)
    low, high = hull(*kernels.products(MAX_ROWS))
    assert -(2**30) < low < 0 < high < 2**30  # small integers on a board


@pytest.mark.parametrize("average", [1, 2, 5])
def test_probes_of_any_spectra(loops, average):
    kernels = loaded(cells=8, average=average)
    for alone in True, False, False:
        kernels.probe(1, alone)
        assert hull(*kernels.rows, -LARGEST, LARGEST) == (-LARGEST, LARGEST)


@pytest.mark.parametrize("count", [500, 501, 1000, MAX_CELLS])
def test_sizes_of_any_values(loops, count):
    loaded().size([(-2 * LARGEST, 2 * LARGEST)] * count, count, HUGE)
    assert loops.called == {"pool", "size"}


def test_the_proof_fails_where_it_should(loops, monkeypatch):
    with pytest.raises(OverflowError, match="total << 6"):
        loaded(cell=4 * MAX_CELL)
    with pytest.raises(IndexError, match="values"):
        loaded().maxima(1, 2, 0)
    monkeypatch.setattr(fixed, "_STEP", 2**23)
    with pytest.raises(OverflowError, match=r"x \* rate"):
        one_slice(seeded(), 1, 1)


@pytest.mark.parametrize("gate_ms", [0.035, 0.06, 0.08, 0.1, 0.3, 1, 9])
def test_grids_keep_to_the_sizes_assumed(gate_ms):
    grid = Grid(Instrument(16000, 0.02, 0.029, gate_ms, rip_irm=0.01), 1)
    assert (grid.half, grid.bits) in WINDOWS
    (count, first, stride), lag = grid.probes, max(grid.lags)
    assert count <= MAX_PROBES <= 5 * MAX_ROWS
    assert first >= lag and first + (count - 1) * stride + lag + grid.average <= grid.points
