"""The packed source does what the source does."""

import ast
import subprocess
import sys

import pytest

from ionpeak import Settings
from ionpeak_device import heap
from ionpeak_host.device import packing, payload
from ionpeak_host.device.renaming import defined_in

SOURCES = {name: path.read_text(encoding="utf-8") for name, path in payload.sources().items()}
# Between them, these runs reach every stage, and the ways to recover.
RUNS = """
from dataclasses import replace
from ionpeak import Extractor, Instrument, Reducer, Settings
from ionpeak.shape import FWHM_PER_SIGMA
from ionpeak_host.simulator import simulate

def observer(event, subject):
    if event == "rejected":
        print(subject.retention_s, subject.irm, subject.height, subject.reason)

usual = simulate(1, points=600, span_ms=36, spectra=200, saturation=True, flank_peaks=2)[0]
narrow = Instrument(**usual.instrument.as_dict() | {"gate_ms": 0.1})
for kernels, run, settings in (
    ("fixed", usual, Settings()),
    ("array", replace(usual, signal=-usual.signal), Settings(max_chains=2)),
    ("array", replace(usual, instrument=narrow), Settings(retention_width_factor=0.1)),
):
    extractor = Extractor(run.instrument, settings=settings, kernels=kernels, observer=observer)
    for spectrum, retention_s in zip(run.signal, run.retention_s):
        for peak in extractor.feed(spectrum=spectrum, retention_s=retention_s):
            print("peak", peak, peak.flags, peak.irm_fwhm / FWHM_PER_SIGMA)
    print(extractor.finish(), vars(extractor.status))
print([(m.irm, m.height) for m in Reducer(usual.instrument).reduce(usual.signal[50])])
"""


def output(*path):
    source = f"import sys; sys.path[:0] = {[str(folder) for folder in path]}\n{RUNS}"
    done = subprocess.run([sys.executable, "-c", source], capture_output=True, text=True)
    assert not done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def packed():
    return packing.packed(SOURCES)


def test_it_finds_the_same_peaks(packed, tmp_path):
    for name, text in packed.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    expected = output()
    assert expected.count("peak") > 30
    assert output(tmp_path) == expected


def names(texts):
    nodes = [node for text in texts.values() for node in ast.walk(ast.parse(text))]
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    made = {n.attr for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)}
    made |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    made |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)} - {
        "T"
    }
    return used, used - made


def test_it_has_fewer_names_and_loses_none(packed):
    (before, foreign_before), (after, foreign_after) = names(SOURCES), names(packed)
    assert len(after) < len(before) - 50
    # No use was left behind by its definition.
    assert foreign_after <= foreign_before | Settings().as_dict().keys()


def text_of(packed, module):
    path = module.replace(".", "/")
    return packed.get(f"{path}.py", packed.get(f"{path}/__init__.py", ""))


def imports(packed, module, nodes=lambda tree: tree.body):
    found = [n for n in nodes(ast.parse(text_of(packed, module))) if isinstance(n, ast.ImportFrom)]
    return [(node.module, alias.name) for node in found for alias in node.names]


def test_what_is_imported_from_a_merged_module_is_there_even_inside_a_function(packed):
    heads = {row[-1]: defined_in(ast.parse(text_of(packed, row[-1]))) for row in packing.ROWS}
    for path in packed:
        for module, name in imports(packed, path.removesuffix(".py"), ast.walk):
            assert name in heads.get(module, [name]), f"{path}: {module}.{name}"


def test_every_module_can_still_be_imported_by_its_name_with_all_that_it_defines(packed):
    assert packed.keys() == SOURCES.keys()
    for path, source in SOURCES.items():
        wanted = {name for name in defined_in(ast.parse(source)) if name[0] != "_"}
        tree = ast.parse(packed[path])
        imported = {n.asname or n.name for n in ast.walk(tree) if isinstance(n, ast.alias)}
        assert wanted - {"TYPE_CHECKING"} <= imported | set(defined_in(tree)), path


def test_the_extractor_is_loaded_only_when_it_is_used(packed):
    large = {f"ionpeak.{name}" for name in ("extractor", "deconvolve", "chain", "points")}
    needed = {"ionpeak", "ionpeak.reducer", "ionpeak_device.device", "ionpeak_device.monitor"}
    for _ in range(8):
        needed |= {module for name in needed for module, _ in imports(packed, name)}
    assert "ionpeak.scan" in needed and not needed & large
    assert "class Extractor" in packed["ionpeak/extractor.py"]


def test_the_collector_is_led_to_the_merged_modules_and_can_note_all_of_each(packed):
    heads = [row[-1] for row in packing.ROWS if len(row) > 1 and row[-1].startswith("ionpeak.")]
    assert heads == [f"ionpeak.{name}" for name in reversed(heap._LARGE)]
    for head in heads:
        tree = ast.parse(text_of(packed, head))
        values = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
        assert len({value for value in values if isinstance(value, float)}) < 50
        assert sum(isinstance(node, ast.FunctionDef | ast.ClassDef) for node in tree.body) < 30


def test_a_name_that_two_merged_modules_define_is_refused():
    sources = SOURCES | {"ionpeak/peak.py": SOURCES["ionpeak/peak.py"] + "\nFASTEST = 1\n"}
    with pytest.raises(ValueError, match="FASTEST"):
        packing.packed(sources)


def test_a_swap_still_allocates_nothing(micropython):
    module = "def swap(a, b):\n    a, b = b, a\n    return a\n"
    text = packing.packed(SOURCES | {"swap.py": module})["swap.py"]
    script = "\nimport micropython\nmicropython.heap_lock()\nprint(swap(1, 2))"
    assert micropython(text + script).strip() == "2"
