"""Reading captures: the frozen sample of version 1, whole and damaged."""

import json
from pathlib import Path

import pytest

from ionpeak import report
from ionpeak.report import decoder
from ionpeak_host.cli import main
from ionpeak_host.device.capture import capture_file, is_capture, read_capture
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.peak_table import read_peaks
from ionpeak_host.model.peaks import NOT_MEASURED

SAMPLE = Path(__file__).with_name("capture-v1.cap")  # one run of the synthetic source


@pytest.fixture
def lines():
    return SAMPLE.read_bytes().splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def written(lines):
        (tmp_path / "x.cap").write_bytes(b"".join(lines))
        return read_capture(tmp_path / "x.cap")

    return written


def first(lines, kind):
    return [report.unpack(line)[1] for line in lines].index(kind)


def renumbered(lines, run, offset=0):
    parts = [report.unpack(line) for line in lines]
    return [report.pack(kind, run, n + offset, bytes(payload)) for _, kind, _, n, payload in parts]


def test_a_capture_of_version_1_is_read_for_ever():
    capture = read_capture(SAMPLE)
    (run,) = capture.runs
    assert (run.name, run.complete, capture.warnings) == ("capture-v1", True, [])
    assert (run.header.source, run.header.instrument.points) == ("synthetic", 2500)
    assert [p.retention_s for p in run.peaks] == pytest.approx([8, 16, 24, 25, 40], abs=0.3)
    assert [p.height for p in run.peaks] == pytest.approx([120, 45, 200, 60, 90], rel=0.1)
    assert [p.irm for p in run.peaks] == pytest.approx(
        [0.58, 0.701, 0.628, 0.822, 0.749], abs=0.002
    )
    status = run.statuses[-1]
    assert (status.rip_irm, status.rip_height) == pytest.approx((0.483, 600), rel=0.05)
    assert (status.spectra, status.peaks, status.dropped_spectra) == (240, 5, 0)
    assert (run.end.reason, run.end.retention_s) == ("complete", 59.75)


def test_a_damaged_capture_yields_every_intact_peak_and_a_warning(lines, tmp_path, capsys):
    at = first(lines, report.PEAK)
    lines[at] = lines[at][:20] + b"\x00\xffTraceback\r\n>>> "
    (tmp_path / "x.cap").write_bytes(b"".join(lines))
    assert main(["decode", str(tmp_path / "x.cap"), "-o", str(tmp_path / "x.csv")]) == 0
    assert len(read_peaks(tmp_path / "x.csv")[0]) == 4
    warnings = capsys.readouterr().err
    assert "1 frame lost, with 1 peak" in warnings and "1 damaged frame" in warnings


def test_peaks_need_no_header(lines, read):
    (run,) = read(lines[1:]).runs
    assert (run.header, run.lost_frames, run.lost_peaks) == (None, 1, 0)
    assert [p.snr for p in run.peaks] == [p.snr for p in read(lines).runs[0].peaks]


@pytest.mark.parametrize("header_lost", [0, 1])
@pytest.mark.parametrize("run_after_reset", [1, 2])
def test_a_reset_begins_a_new_run(lines, read, run_after_reset, header_lost):
    before = renumbered(lines[: first(lines, report.PEAK) + 1], 1)
    after = [report.pack(report.ERROR, run_after_reset, 1, b"another run")] + renumbered(
        lines[1:], run_after_reset, 1
    )
    cut, whole = read(before + renumbered(lines[:1], run_after_reset)[header_lost:] + after).runs
    assert (len(cut.peaks), cut.complete, len(whole.peaks), whole.complete) == (1, False, 5, True)
    assert "cut off" in cut.losses()[0] and whole.name == "x-2"


def test_repeated_frames_add_no_peak(lines, read):
    (run,) = read(lines[:1] + lines[:-1] + lines[3:] + lines[-3:]).runs
    assert (len(run.peaks), run.losses()) == (5, [])


def test_joined_captures_keep_their_runs(lines, read):
    assert [len(run.peaks) for run in read(lines + lines).runs] == [5, 5]


def test_sequence_numbers_wrap(lines, read):
    (run,) = read(renumbered(lines, 9, 65530)).runs
    assert (len(run.peaks), run.lost_frames) == (5, 65530)


def test_what_is_no_capture_is_refused(read, tmp_path, monkeypatch):
    with pytest.raises(IonpeakError, match="no intact report"):
        read([b"#,data type,IMS raw data\n"])
    assert is_capture(SAMPLE) and not is_capture(tmp_path / "x.cap") and not is_capture(tmp_path)
    monkeypatch.setattr(report, "VERSION", 2)
    with pytest.raises(IonpeakError, match="format version is 2"):
        read([report.pack(report.PEAK, 1, 0)])


def test_a_live_measurement_is_never_written_over(lines, read, tmp_path, capsys):
    read(lines)
    with pytest.raises(IonpeakError, match="live measurement"):
        with capture_file(tmp_path / "x.cap", append=False):
            pass
    assert main(["decode", str(tmp_path / "x.cap"), "-o", str(tmp_path / "x.cap")]) == 1
    assert (tmp_path / "x.cap").read_bytes() == SAMPLE.read_bytes()


def stored_run(lines, number, places):
    """Frames of a stored run at these places; the first is its header, the rest are peaks."""
    header, peak = (bytes(report.unpack(lines[first(lines, k)])[4]) for k in (1, 2))
    fields = json.loads(header) | {"stored_as": ["s", number], "sequence": places[0]}
    frames = [report.pack(report.HEADER, 7, places[0], report.json_payload(fields))]
    return frames + [report.pack(report.PEAK, 7, place, peak) for place in places[1:]]


def fetched(number, part, frames):
    begin, end = (
        report.pack(report.NOTE, 0, 0, report.json_payload({word: ["s", number, part]}))
        for word in ("fetching", "fetched")
    )
    return [begin, *frames, end]


def test_stored_runs_that_share_their_number_on_the_wire_stay_apart(lines, read):
    one, other = stored_run(lines, 1, [0, 1, 2]), stored_run(lines, 2, [0, 1])
    runs = read(one[:2] + other + fetched(1, 0, one) + other).runs
    assert [(run.stored_as[1], len(run.peaks)) for run in runs] == [(1, 2), (2, 1)]


def test_an_old_part_fits_into_a_run_whose_sequence_numbers_have_wrapped(lines, read):
    live = stored_run(lines, 1, [131072, 131073, 131074])
    old = fetched(1, 0, stored_run(lines, 1, [0, 1, 5]))
    (run,) = read(live[:2] + old + live[2:]).runs
    assert (len(run.peaks), run.lost_frames) == (4, 131072 - 6)


def test_a_run_that_the_board_could_not_store_is_told(read):
    assert "run 4 was not stored" in read(fetched(4, 0, [])).warnings[0]


def test_the_status_keeps_its_released_name():
    from ionpeak.report.decoder import Status

    assert isinstance(read_capture(SAMPLE).runs[0].statuses[0], Status)


def test_the_frozen_capture_of_a_monitoring_board_opens_whole():
    capture = read_capture(SAMPLE.with_name("capture-means-v1.cap"))
    (run,) = capture.runs
    assert run.monitored and run.complete and not capture.warnings and run.alarms == ["vapour"]
    mean = run.means[2]
    assert (len(run.means), mean.spectrum, mean.averaged, mean.retention_s) == (11, 8, 4, 4.75)
    assert (mean.names, mean.also_fits) == (["", "vapour"], [[], ["twin"]])
    assert [peak.irm for peak in mean.peaks] == pytest.approx([0.56, 0.65], abs=0.001)
    assert [peak.height for peak in mean.peaks] == pytest.approx([40, 110], rel=0.08)


def test_a_new_capture_of_console_text_alone_does_not_stay(tmp_path):
    with capture_file(tmp_path / "new.cap", append=True) as file:
        file.write(b">>> \n")
    assert not (tmp_path / "new.cap").exists()


def test_the_tables_know_the_decoders_marks():
    assert NOT_MEASURED == {decoder.SYNTHETIC: "synthetic", decoder.REPLAYED: "replayed"}
