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

from ionpeak import points
from ionpeak.grid import MAX_CELL, MAX_CELLS, MAX_PROBES, Grid
from ionpeak.instrument import Instrument
from ionpeak.kernels import fixed, viper
from ionpeak.kernels.base import MAX_POOLED, MAX_ROWS


def functions_of(module):
    nodes = ast.parse(inspect.getsource(module)).body
    return {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}


LOOPS = functions_of(viper)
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
    if kind in (ast.BitXor, ast.BitOr):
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
        case ast.UnaryOp(op=ast.USub()):
            result = tuple(-x for x in reversed(value(node.operand, names)))
        case ast.IfExp():
            parts = [node.body if holds else node.orelse for holds in truth(node.test, names)]
            result = hull(*(value(part, names) for part in parts))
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
    if not isinstance(test, ast.Compare):
        low, high = value(test, names)
        return {bool(low), bool(high), not low <= 0 <= high}
    if len(test.ops) == 2:
        sides = zip([test.left, test.comparators[0]], test.ops, test.comparators, strict=True)
        return truth(
            ast.BoolOp(ast.And(), [ast.Compare(a, [op], [b]) for a, op, b in sides]), names
        )
    left, right = value(test.left, names), value(test.comparators[0], names)
    return {COMPARISONS[type(test.ops[0])](a, b) for a in left for b in right}


def branches(test, names):
    """Copies of `names` for a test that holds and one that fails, narrowed by `x < y`, `x > y`,
    and `x + y >> z`.
    """
    taken, skipped = dict(names), dict(names)
    match test:
        case ast.BinOp(ast.BinOp(ast.Name(name), ast.Add(), added), ast.RShift(), ast.Constant(z)):
            low, high = value(added, names)
            skipped[name] = max(names[name][0], -high), min(names[name][1], (1 << z) - 1 - low)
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
            case ast.Assign(targets=[target, ast.Name() as name]):
                both = [ast.Assign([name], node.value), ast.Assign([target], name)]
                execute(both, names, surely)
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
    kernels.total(0, min(cells, 15))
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
        if "i" not in names:
            return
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


def run_exactly(name, *arguments):
    """One of the loops of a curve's fit, on single values: intervals are too coarse for them."""
    function = functions_of(points)[name]
    names = {arg.arg: interval(x) for arg, x in zip(function.args.args, arguments, strict=True)}
    execute(function.body, names | {"_FAR": interval(points._FAR)})


@pytest.mark.parametrize("skew", [0.02, 0.3, 0.8])
@pytest.mark.parametrize("width", [1, 256, 65535])
def test_a_curve_at_any_distance_from_its_mode(skew, width):
    places = [*range(-4200, 8300, 149), *range(-340, -300, 3), -4095, 4095, 7999, 8191]
    xs = [2**28 + y * width // 256 for y in places] + [0, 2**29 - 1]
    count, times = len(xs), (0, 2**28, width)
    values, total = [0] * count, [5 * 10**8] * count
    run_exactly("fill_values", xs, values, total, 0, count, *times, round(1024 * skew), 10**8)
    assert 10**8 // 2 < hull(*values)[1] < 1.01 * 10**8
    rows = [8192] * (4 * count)  # the most: a curve that is 1 high, with 1 added
    run_exactly("fill_derivatives", rows, xs, count, 0, count, 1, *times, round(256 * skew))


@pytest.mark.parametrize("height", [1, 65535, 65536, 10**8])
@pytest.mark.parametrize("y", [-4 * 10**8, 4 * 10**8])
def test_shares_and_residuals_of_any_curvature(height, y):
    values, shares, rows = [height + 1, height + 1, 1], [0] * 3, [0] * 15
    total = [height + 1, height + 2, 7 * 10**8]
    run_exactly("fill_shares", [y] * 3, values, total, shares, 0, 3, 0)
    run_exactly("fill_residuals", rows, values, shares, 3, 3, 1, height)
    assert shares[0] == (y, y) and abs(rows[12][0]) > 8191


def test_the_proof_fails_where_it_should(loops, monkeypatch):
    with pytest.raises(OverflowError, match="total << 6"):
        loaded(cell=4 * MAX_CELL)
    with pytest.raises(IndexError, match="values"):
        loaded().maxima(1, 2, 0)
    with pytest.raises(OverflowError, match="halvings << 12"):
        run_exactly("fill_residuals", [0] * 5, [2**20], [0], 1, 1, 1, 1)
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
