"""Deploying through real mpremote, and real measurements, on the emulated Pico."""

import json
import subprocess
import sys

import pytest

import package_json
from emulation import emulator
from ionpeak import Peak
from ionpeak_host import extract, preset, read
from ionpeak_host.cli import main
from ionpeak_host.device import payload
from ionpeak_host.device.remote import Remote
from ionpeak_host.device.replay import extract_on_device
from ionpeak_host.runtimes.agreement import compare
from performance import benchmark_pico

CONTENTS = """
import json, os
found = {}
for folder in ("", "lib/", "lib/ionpeak/"):
    for name in os.listdir("/" + folder) if not folder or "lib" in found else ():
        is_text = name.startswith("main") or name.endswith(".json")
        found[folder + name] = open(folder + name).read() if is_text else None
print(json.dumps(found))
"""
OUR_MAIN = payload.resource("firmware/main.py").read_text()


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setenv("IONPEAK_TIMEOUT_S", "600")


@pytest.fixture(scope="module")
def breath(data_dir):
    return read(data_dir / benchmark_pico.BREATH)


def assert_same_to_float32(peaks, measurement, kernels):
    desktop = extract(measurement, kernels=kernels, online=True)
    agreement = compare(desktop, peaks, preset(measurement.family))
    assert len(desktop) > 20
    # The stages round to integers, so float32 can tip a faint peak or a slice's end the other way.
    assert agreement.matching.f1 >= 0.95
    assert agreement.volume < 1e-4
    clear = [k for k, peak in enumerate(desktop) if peak.snr >= 10]
    partners = dict(agreement.matching.pairs)
    assert len(clear) > 5 and set(clear) <= set(partners)
    for k in clear:  # in position, widths and volume; a doubtful one rests on the background
        apart = compare([desktop[k]], [peaks[partners[k]]], preset(measurement.family)).largest
        assert apart < (0.02 if desktop[k].flags & Peak.DOUBTFUL else 0.002), desktop[k]


def test_deploy_then_a_whole_breath_file(plug_in, breath, capsys):
    port = plug_in()
    assert main(["deploy", "--port", port]) == 0
    assert "profile pico" in capsys.readouterr().err
    run = extract_on_device(breath, port=port)
    assert run.header.kernels == "fixed"
    assert run.end.spectra == len(breath.retention_s)
    assert_same_to_float32(run.peaks, breath, "fixed")


def test_time_and_heap_by_the_emulated_clock(uf2, breath):
    result = benchmark_pico.measure(breath, heap_kib=emulator.PICO_W_HEAP_KIB)
    assert len(result.total_ms) == len(breath.retention_s)
    assert result.total_ms.min() > 0
    assert result.total_ms.max() <= 490


def test_array_kernels_on_float32_ulab(ulab_uf2, breath):
    assert_same_to_float32(benchmark_pico.measure(breath, ulab=True).peaks, breath, "array")


def test_the_ulab_profile_deploys(ulab_uf2, plug_in, capsys):
    assert main(["deploy", "--port", plug_in("--ulab"), "--board", "generic-ulab"]) == 0
    assert "self-test passed: array kernels" in capsys.readouterr().err


def test_what_is_the_users_survives(plug_in, tmp_path, capsys):
    files = {"main.py": OUR_MAIN + "print('edited')\n", "ionpeak.json": '{"version": 1, "x": 1}'}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    port = plug_in("--copy", tmp_path / "main.py", "--copy", tmp_path / "ionpeak.json")
    remote = Remote(port)
    remote.copy({"ionpeak/extractor.py": b"stale"}, "/lib")
    before = remote.ask(CONTENTS)

    (tmp_path / "profile.toml").write_text("version = 1\n[config]\nsource = 'absent'")
    assert main(["deploy", "--port", port, "--board", str(tmp_path)]) == 1
    assert "self-test failed" in capsys.readouterr().err
    assert remote.ask(CONTENTS) == before

    assert main(["deploy", "--port", port]) == 0
    said = capsys.readouterr().err
    assert "kept your main.py" in said
    assert "unknown entry x" in said
    after = remote.ask(CONTENTS)
    assert {name: after[name] for name in files} == files
    assert "lib/ionpeak/extractor.mpy" in after
    assert not {"lib/ionpeak/extractor.py", "ionpeak-new"} & set(after)

    assert main(["deploy", "--port", port, "--replace"]) == 0
    after = remote.ask(CONTENTS)
    assert (after["main.py"], after["main.py.bak"]) == (OUR_MAIN, files["main.py"])


def test_mip_installs_sources_that_run(plug_in):
    port = plug_in()
    mpremote = [sys.executable, "-m", "mpremote", "connect", port]
    install = [*mpremote, "mip", "install", "package.json"]
    subprocess.run(install, cwd=package_json.ROOT, check=True, capture_output=True)
    result = Remote(port).ask("import ionpeak_device.selftest as test; test.main()")
    assert result["ok"], json.dumps(result)
    Remote(port).ask("""
import ionpeak_device.boot  # as main.py does; it keeps the code from being strewn among garbage
from ionpeak_device import SETTINGS_FILE, config, heap, rig
with heap.Loading():
    heap.learn_names()
board = ionpeak_device.boot.Device(None, ionpeak_device.boot.Watchdog(), SETTINGS_FILE).board
rig.build(board, config.load(SETTINGS_FILE))  # the buffers fit beside what compiling has left
print(0)""")
