"""Every viper function must come out right from every compiler that a user may have."""

import os
from pathlib import Path

import pytest

from emulation import compilers, emulator, machine_code, viper_reference, viper_source
from ionpeak_host.device.payload import for_arch
from ionpeak_host.errors import IonpeakError

ROOT = Path(__file__).parents[2]
TEXTS = {
    path: path.read_text(encoding="utf-8")
    for folder in ("shared", "firmware")
    for path in sorted((ROOT / folder).rglob("*.py"))
}
# As a board compiles them itself, and as `deploy` changes them.
VARIANTS = {
    function.source: (f"{path.stem}.{function.node.name}{variant}", function)
    for path, text in TEXTS.items()
    for variant, source in (("-deployed", for_arch(text, "armv6m")), ("", text))
    for function in viper_source.functions(source)
}
VIPERS = dict(VARIANTS.values())
# RISC-V came with 1.24. The mpy-cross packages 1.24 and 1.25 give it broken stack frames.
BUILDS = [
    (release, arch)
    for release in compilers.RELEASES
    for arch in machine_code.PROCESSORS
    if arch != "rv32imc" or release not in ("1.22", "1.23", "1.24", "1.25")
]
RELEASED_FILL = """
def fill(values: ptr32, count: int) -> int:
    while count > 0:
        count -= 1
        values[count] = 0
    return 0
"""
SAFE_FILL = """
def fill(values: ptr32, count: int) -> int:
    zero = 0
    i = 0
    while i < count:
        values[i] = zero
        i += 1
    return 0
"""


@pytest.fixture(scope="module")
def releases():
    if missing := compilers.missing():
        problem = f"mpy-cross {', '.join(missing)} is not installed; run tools/setup --dev"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


def viper(text):
    return viper_source.functions("@micropython.viper" + text)[0]


def with_body(*lines):
    header = "\ndef f(a: ptr32, n: int, m: int, b: ptr8, k: int) -> int:"
    return viper("\n    ".join([header, *lines, "return n + m"]))


def faults(function, builds=BUILDS):
    trials, share = viper_reference.trials(function)
    assert share >= 0.7, "random inputs reach too little of this function to test it"
    found = {}
    for release, arch in builds:
        try:
            mpy = compilers.compile_module(function.source, "m.py", arch, release)
        except IonpeakError as error:
            found[release, arch] = str(error)
        else:
            found[release, arch] = machine_code.fault(mpy, arch, trials)
    return {build: fault for build, fault in found.items() if fault}


def test_no_viper_function_is_overlooked():
    lines = [line.strip() for text in TEXTS.values() for line in text.splitlines()]
    marked = sum(line.startswith(("@micropython.viper", "@machine_code")) for line in lines)
    assert len({name.removesuffix("-deployed") for name in VIPERS}) == marked > 0


@pytest.mark.parametrize("name", VIPERS)
def test_the_source_has_no_pattern_that_a_release_miscompiles(name):
    """This also covers what cannot be executed here: Xtensa, and a board's own compiler."""
    assert list(viper_source.hazards(VIPERS[name])) == []


@pytest.mark.parametrize("name", VIPERS)
def test_the_machine_code_of_every_release_does_what_the_source_says(releases, name):
    function = VIPERS[name]
    for release in compilers.RELEASES:
        compilers.compile_module(function.source, "m.py", "xtensawin", release)
    # Up to 1.26, a conditional branch over 4 KiB is misencoded for the larger Cortex-M.
    mpy = compilers.compile_module(function.source, "m.py", "armv7emsp", "1.26")
    assert len(mpy) < 4096
    try:
        assert faults(function) == {}
    except viper_reference.Unsupported as error:
        pytest.skip(f"only MicroPython can run `{error}`")


def test_the_released_fill_is_caught(releases):
    function = viper(RELEASED_FILL)
    assert set(faults(function)) == {build for build in BUILDS if build[0] in ("1.26", "1.27")}
    assert "values[count] shifts its index" in next(viper_source.hazards(function))


def test_a_fill_by_the_rules_passes_except_on_the_compiler_that_deploy_refuses(releases):
    function = viper(SAFE_FILL)
    assert list(viper_source.hazards(function)) == []
    assert set(faults(function, [*BUILDS, ("1.25", "rv32imc")])) == {("1.25", "rv32imc")}


@pytest.mark.parametrize("line", ["k = a[int(n)]", "k = -n", "k = ~n"])
def test_a_forbidden_pattern_really_goes_wrong(releases, line):
    assert len(list(viper_source.hazards(with_body(line)))) == 1
    assert ("1.27", "armv6m") in faults(with_body(line))


def test_a_third_local_is_no_index_either():
    """A board that compiles the source keeps one more local in a register than mpy-cross does."""
    assert len(list(viper_source.hazards(with_body("a[m] = k")))) == 1


def test_a_store_at_a_constant_index_really_goes_wrong_on_xtensa(releases):
    function = with_body("a[1] = k + 1")
    assert len(list(viper_source.hazards(function))) == 1
    wrong, right = (
        machine_code.unpack(compilers.compile_module(function.source, "m.py", "xtensawin", each))[0]
        for each in ("1.25", "1.26")
    )
    # The one difference after the prologue: `s32i.n a10, a4, 4`, although the sum is in a12.
    wrong, right = wrong[-40:], right[-40:]
    assert wrong.replace(b"\xa9\x14", b"\xc9\x14") == right != wrong


def test_what_the_rules_allow_comes_out_right(releases):
    function = with_body(
        "a[n + 1] = a[k] + b[n] * a[300] - (0 - n) // 3 + (m ^ -1) % 7",
        "b[m] = a[0] = -5",
        "for i in range(k & 7):",
        "    a[i] += int(uint(a[i + 1]) >> 3) if 0 < i < n else 1000000",
    )
    assert list(viper_source.hazards(function)) == []
    assert faults(function) == {}


CHECK = "from ionpeak.kernels.check import check_kernels; check_kernels(); print('right')"


@pytest.mark.parametrize("release", [*list(compilers.RELEASES)[1:], "the board"])
def test_the_kernels_pass_their_check_on_a_pico(releases, uf2, installed, release):
    """1.22 writes an older kind of .mpy file, which the image does not load."""
    files = dict(installed)
    for name, path in emulator.modules().items():
        source, mpy = path.read_text(encoding="utf-8"), f"lib/{name.removesuffix('.py')}.mpy"
        if not viper_source.functions(source):
            continue
        if release == "the board":
            del files[mpy]
            files[f"lib/{name}"] = source.encode()
        else:
            files[mpy] = compilers.compile_module(source, name, "armv6m", release)
    assert emulator.Pico(uf2, files).run(CHECK, timeout_s=30) == "right\n"
