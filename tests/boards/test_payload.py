"""What goes onto a board compiles for every board, and package.json lists it."""

import json

import pytest

import package_json
from ionpeak_host.device import payload, profiles
from ionpeak_host.errors import IonpeakError

ARCHITECTURES = sorted({a for name in profiles.names() for a in profiles.load(name).architectures})
# MicroPython's numbers for them, in the third byte of a file with machine code.
NUMBERS = {"armv6m": 4, "armv7emsp": 7, "armv7emdp": 8, "xtensawin": 10, "rv32imc": 11}


@pytest.mark.parametrize(
    ("arch", "mpy"),
    [*((arch, "6.3") for arch in [*ARCHITECTURES, "armv7emdp"]), ("armv6m", "6.2")],
)
def test_everything_compiles(arch, mpy):
    modules = payload.sources()
    files = payload.compiled(modules, payload.Target(arch, mpy))
    assert set(files) == {name.replace(".py", ".mpy") for name in modules}
    assert {content[:2] for content in files.values()} == {b"M\x06"}
    assert divmod(files["ionpeak/kernels/viper.mpy"][2], 4) == (NUMBERS[arch], int(mpy[-1]))


def test_a_board_without_machine_code_gets_the_array_kernels():
    files = payload.compiled(payload.sources(), payload.Target(""))
    assert {"ionpeak/kernels/array.mpy", "ionpeak_device/boot.mpy"} <= set(files)
    assert "ionpeak/kernels/viper.mpy" not in files


def test_an_old_micropython_and_a_syntax_error_are_named(tmp_path):
    with pytest.raises(IonpeakError, match=r"version 5\.0.*or later"):
        payload.compiled({}, payload.Target("armv6m", "5.0"))
    (tmp_path / "bad.py").write_text("def (")
    for arch in ("armv6m", ""):
        with pytest.raises(IonpeakError, match="bad.py.*SyntaxError"):
            payload.compiled({"bad.py": tmp_path / "bad.py"}, payload.Target(arch))


def test_a_compiler_that_breaks_risc_v_is_refused(tmp_path, monkeypatch):
    compiler = tmp_path / "mpy-cross"
    compiler.write_text("#!/bin/sh\necho MicroPython v1.25.0 on 2025-04-15; exit 0")
    monkeypatch.setattr(payload.mpy_cross, "mpy_cross", str(compiler))
    with pytest.raises(IonpeakError, match="1.25 writes broken code for RISC-V"):
        payload.compiled({}, payload.Target("rv32imc"))
    assert payload.compiled({}, payload.Target("armv7emsp")) == {}


def test_package_json_is_in_step_with_the_files():
    written = (package_json.ROOT / "package.json").read_text()
    assert written == package_json.text(), "run `python tools/package_json.py`"
    urls = dict(json.loads(written)["urls"])
    assert urls["ionpeak/extractor.py"] == "shared/ionpeak/extractor.py"


def test_every_module_has_a_constant_so_that_its_table_keeps_nothing_else_alive():
    for name, mpy in payload.compiled(payload.sources(), payload.Target("armv6m")).items():
        behind_count_of_names = 6 if mpy[4] & 128 else 5
        assert mpy[behind_count_of_names], name
