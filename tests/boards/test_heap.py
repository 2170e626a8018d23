"""Every feature at once on an emulated Pico with a Pico W's heap, and what does not fit there."""

import numpy as np
import pytest

from emulation.emulator import PICO_W_HEAP_KIB, SPARE_FLASH
from emulation.spectrometer import breath
from ionpeak_host import read
from ionpeak_host.device import payload
from ionpeak_host.device.settings import save
from ionpeak_host.errors import IonpeakError
from performance import benchmark_scope
from performance.benchmark_scope import Rig, together


@pytest.fixture(autouse=True)
def patience(uf2, monkeypatch):
    monkeypatch.setenv("IONPEAK_TIMEOUT_S", "600")


@pytest.mark.parametrize(("monitor", "run_s"), [(False, 7), (True, 3.5)], ids=["peaks", "means"])
def test_all_features_run_together(monitor, run_s):
    (result,) = together(monitor, PICO_W_HEAP_KIB, run_s=run_s, runs=1)
    run = result.run
    assert (run.end.reason, run.errors, run.statuses[-1].dropped_spectra) == ("complete", [], 0)
    assert run.stored_as and result.copies > 0.8 * run.end.spectra > 10, "it has no spare buffer"
    assert result.alarm and result.on_uart > 5 and result.health_edges >= run.end.spectra - 4
    assert not monitor or run.header.monitor["blank"] == 4


# The ADC source keeps its buffers, but its spectra come from the emulator's spare flash.
PLAYING = f"""
import struct
from uctypes import addressof, bytearray_at
def _start(self):
    self.count = 0
def _read(self):
    if self.count == 300:
        raise EOFError
    if adc.ticks_diff(adc.ticks_ms(), self._read_at) >= 255:
        at, self._read_at = {SPARE_FLASH} + 5004 * self.count, adc.ticks_ms()
        self.count += 1
        bytearray_at(addressof(self.spectrum), 5000)[:] = bytearray_at(at + 4, 5000)
        return struct.unpack("<f", bytearray_at(at, 4))[0]
Source.start, Source.read, Source.doubt = _start, _read, lambda *_: ""
Source.has_time = lambda *_: True
"""


def test_all_features_outlast_a_crowded_run(monkeypatch, data_dir):
    """Its chains leave the heap in small pieces. The second run follows on that heap."""
    run = read(data_dir / "breath" / "BD18_1511110857_ims.csv.gz")
    signal = np.pad(np.rint(run.signal), ((0, 0), (0, 1)), "edge").astype("<i2")
    rows = np.hstack([run.retention_s.astype("<f4")[:, None].view("<i2"), signal])

    def packed(texts, real=payload.packed):
        name = "ionpeak_device/sources/gated.py"
        return real(texts | {name: texts[name] + PLAYING})

    def save_and_load(link, config):
        link.port.pico.write_flash(SPARE_FLASH, rows.tobytes())
        return save(link, config | {"status_s": 5})

    monkeypatch.setattr(payload, "packed", packed)
    monkeypatch.setattr(benchmark_scope, "save", save_and_load)
    for result in together(False, PICO_W_HEAP_KIB, run_s=0):
        end = result.run.end
        assert (end.reason, end.spectra) == ("complete", 300) and end.peaks > 40
        assert result.copies > 270
        assert all("the next start is cold" in error for error in result.run.errors)


def test_a_plain_pico_records_with_oversampling():
    (result,) = together(False, 240, oversample=5, run_s=0.8, runs=1)
    assert (result.run.errors, result.copies, result.run.end.spectra) == ([], 3, 3)


def test_what_cannot_fit_is_refused_with_the_figures():
    rig = Rig(breath, 5, heap_kib=PICO_W_HEAP_KIB, run_s=0.3)
    config = rig.state["config"]
    for oversample, said in (5, r"need \d+: the source 4\d,"), (8, r"source (alone|6\d)"):
        options = config["source_options"] | {"oversample": oversample}
        with pytest.raises(IonpeakError, match=rf"not enough memory: \d+ KiB are free.*{said}"):
            save(rig.link, config | {"source_options": options})
    assert rig.link.greet()["config"] == config and rig.listen().end.reason == "complete"
