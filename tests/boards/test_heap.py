"""Every feature at once on an emulated Pico with a Pico W's heap, and what does not fit there."""

import pytest

from emulation.emulator import PICO_W_HEAP_KIB
from emulation.spectrometer import breath
from ionpeak_host.device.settings import save
from ionpeak_host.errors import IonpeakError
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
