"""The firmware's TCP port, with several hosts at once."""

import http.client
import json
import socket
import subprocess
import sys

import pytest

from ionpeak import report
from ionpeak.report.decoder import Decoder
from ionpeak_device.linux import switchboard
from ionpeak_host.cli import main
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort


def test_samples_in_and_the_true_peaks_out(samples, serve, measure, assert_true_peaks):
    """Beside the host that starts the run are a logger, and a client that never reads."""
    board, heard = serve(samples | {"status_s": 0}), []
    with socket.create_connection(("127.0.0.1", board.port)), Link(SerialPort(board.url)) as logger:
        logger.listener = lambda line, frames: heard.extend(frames)
        logger.greet()
        status, objects = measure(board)
        while report.END not in [frame.kind for frame in heard]:
            logger.poll()
    assert (status, objects[0]["type"], objects[-1]["type"]) == (0, "start", "end")
    assert_true_peaks(objects)
    assert [frame.sequence for frame in heard] == list(range(len(heard)))
    assert [frame.kind for frame in heard].count(report.PEAK) == 3


def test_a_logger_does_not_block_configure_or_the_scope(samples, serve, capsys, tmp_path):
    board, heard = serve(samples), []
    with Link(SerialPort(board.url)) as logger:
        logger.listener = lambda line, frames: heard.extend(frames)
        logger.greet()
        assert main(["configure", "--port", board.url, "run_s=20"]) == 0
        assert json.loads(capsys.readouterr().out)["run_s"] == 20
        assert main(["scope", "--port", board.url, "--start", "--spectra", "2"]) == 0
        assert "RIP" in "".join(capsys.readouterr())
        assert logger.greet()["config"]["run_s"] == 20
    assert report.HEADER in [frame.kind for frame in heard]


@pytest.fixture
def port():
    server = switchboard.listen_at("socket://localhost:0")
    board = switchboard.Switchboard([], [server])
    board.connect = lambda: socket.create_connection(server.getsockname())
    yield board
    for host in board._hosts[:]:
        board._drop(host)
    server.close()


def test_a_client_that_never_reads_costs_little_and_stalls_nobody(port):
    with port.connect(), port.connect() as reader:
        port.read(False), port.read(False)
        decoder, line = Decoder(), report.pack(report.ERROR, 1, 0, b"x" * 3000)
        for _ in range(4000):  # more than the system's buffers hold
            assert port.write(memoryview(line)) == len(line)
            while not decoder.feed(reader.recv(65536)):
                pass
        assert [len(host.unsent) >> 20 for host in port._hosts] == [1, 0]


def test_requests_in_pieces_do_not_mix_and_each_host_gets_its_own_reply(port, eventually):
    with port.connect() as one, port.connect() as other:
        lines = [report.pack(report.PING, token, 1) for token in (11, 22)]
        heard = []
        for piece in slice(6), slice(6, None):
            one.sendall(lines[0][piece]), other.sendall(lines[1][piece])
            heard += [port.read(False) for _ in range(5)]
        eventually(lambda: heard.append(port.read(False)) or sorted(filter(None, heard)) == lines)
        for token in 22, 11:
            port.write(memoryview(report.pack(report.REPLY, token, 1)))
        assert [frame.run for frame in Decoder().feed(one.recv(999))] == [11]
        assert [frame.run for frame in Decoder().feed(other.recv(999))] == [22]


def test_a_web_request_cannot_give_a_command(samples, serve):
    board, start = serve(samples), b"\n" + report.pack(report.START, 5, 1)
    request = http.client.HTTPConnection("127.0.0.1", board.port, timeout=30)
    with pytest.raises((ConnectionError, http.client.HTTPException)):
        request.request("POST", "/", start, {"Content-Type": "text/plain"})
        request.getresponse()
    request.close()
    with Link(SerialPort(board.url)) as link:
        assert link.greet()["run"] == 0 and link.command("store") == {}
    with socket.create_connection(("127.0.0.1", board.port)) as host:  # the same, as a host's own
        host.sendall(start)
        assert Decoder().feed(host.makefile("rb").readline())[0].kind == report.HEADER


@pytest.mark.parametrize(
    "url", ["socket://0.0.0.0:0", "socket://:0", "socket://127.0.0.1", "a://b"]
)
def test_it_serves_this_computer_alone(url):
    with pytest.raises(ValueError, match="through ssh"):
        switchboard.listen_at(url)


def test_it_runs_without_its_serial_port(samples, serve, measure, tmp_path):
    board = serve(samples, "--port", str(tmp_path / "absent"))
    assert "going on without" in board.said and measure(board)[0] == 0


def test_a_port_that_is_taken_gives_one_line(samples, serve, tmp_path):
    command = [sys.executable, "-m", "ionpeak_device", "--port", serve(samples).url]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.endswith(": Address already in use\n")
