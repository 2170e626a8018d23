"""`listen --mqtt` with a real mosquitto on this computer."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jinja2
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from ionpeak_host.cli import main
from ionpeak_host.device.broker import Broker
from ionpeak_host.device.dashboard import Dashboard, slug

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
pytestmark = pytest.mark.skipif(not (MOSQUITTO or os.environ.get("CI")), reason="no mosquitto")
COMPOUNDS = [
    ["acetone", 10, 2, 0.6, 0.005, 100, None],
    ["2-butanone/M", 19, 2, 0.7, 0.005, 100, None],
    ["absent", 25, 2, 0.8, 0.005, None, None],
]
# A tube whose vapour is as high as the file `level` says. At -1 its ion source is off.
TUBE = """
from pathlib import Path
from ionpeak_device.sources import synthetic

class Source(synthetic.Source):
    def __init__(self, instrument):
        super().__init__(instrument, 0.02)
        self.vapour, self._compounds = self._compounds[0][2], []

    def read(self):
        if (retention_s := super().read()) is not None:
            if (level := int(Path("level").read_text() or 0)) < 0:
                self._add(self._rip, -600)
            self._add(self.vapour, max(level, 0))
        return retention_s
"""


class Mosquitto:
    """It keeps its state over a restart, as most installations do."""

    def __init__(self, folder, wait):
        self.folder, self._wait, self.process, self._clients = folder, wait, None, []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}/lab"

    def start(self, *lines):
        lines = lines or ["allow_anonymous true"]
        usual = "user root", "persistence true", f"persistence_location {self.folder}/"
        text = "\n".join([*usual, f"listener {self.port} 127.0.0.1", *lines, ""])
        (self.folder / "mosquitto.conf").write_text(text)
        command = [MOSQUITTO, "-c", self.folder / "mosquitto.conf"]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        self._wait(self._is_up)
        return self

    def _is_up(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def subscriber(self):
        """Its `heard` has each topic's payloads. The broker keeps them for it while it is away."""
        name, heard, ready = f"test{len(self._clients)}", {}, []
        client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_message = lambda _, __, m: heard.setdefault(m.topic, []).append(
            m.payload.decode()
        )
        client.on_subscribe = lambda *_: ready.append(True)
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", 1)
        client.loop_start()
        self._clients.append(client)
        self._wait(lambda: ready)
        return SimpleNamespace(
            heard=heard, last=lambda topic: heard.get(f"lab/{topic}", [None])[-1]
        )

    def close(self):
        for client in self._clients:
            client.disconnect()
            client.loop_stop()
        if self.process:
            self.stop()


@pytest.fixture
def broker(tmp_path, eventually):
    mosquitto = Mosquitto(tmp_path, eventually)
    yield mosquitto
    mosquitto.close()


def test_a_run_leaves_values_alarms_and_their_discovery(
    broker, samples, serve, measure, eventually
):
    live, board = broker.start().subscriber(), serve(samples | {"compounds": COMPOUNDS})
    status, objects = measure(board, "--mqtt", broker.url)
    eventually(lambda: live.last("health") == "offline")
    published = {t.split("/")[-1]: each for t, each in live.heard.items() if "/events/" in t}
    for kind in "start", "peak", "alarm", "end":
        assert list(map(json.loads, published[kind])) == [o for o in objects if o["type"] == kind]
    assert status == 0 and live.heard["lab/health"][-3:] == ["ok", "idle", "offline"]

    later = broker.subscriber()
    eventually(lambda: len(later.heard) == len(live.heard) - len(published))
    keys = [slug(row[0]) for row in COMPOUNDS]
    values = [float(later.last(f"compounds/{key}/value")) for key in keys]
    assert values == pytest.approx([150, 60, 0], rel=0.1)
    assert [later.last(f"compounds/{key}/alarm") for key in keys] == ["ON", "OFF", None]

    configs = {t: json.loads(each[0]) for t, each in later.heard.items() if t.endswith("/config")}
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) == 9
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert config["device"]["identifiers"] and config["name"]
        assert config["state_topic"] in later.heard or "butanone" in topic

    def rendered(topic, template, *values):
        source = jinja2.Template(configs[f"homeassistant/{topic}/config"][template])
        return [source.render(value=value) for value in values]

    states = "ok", "no RIP", "offline"
    assert rendered("binary_sensor/lab/problem", "value_template", *states) == ["OFF", "ON", "ON"]
    available = rendered("sensor/lab/acetone_value", "availability_template", *states)
    assert available == ["online", "online", "offline"]

    assert main(["configure", "--port", board.url, f"compounds={json.dumps(COMPOUNDS[:2])}"]) == 0
    assert (
        main(["listen", "--port", board.url, "--start", "--runs", "1", "--mqtt", broker.url]) == 0
    )
    eventually(lambda: later.last("compounds/absent/value") == "")
    assert later.heard["homeassistant/sensor/lab/absent_value/config"][-1] == ""


def test_no_alarm_is_lost_while_the_broker_is_away(broker, serve, tmp_path, eventually):
    """Nor does a dead ion source, a dead board or a dead listener look like clean air."""
    (tmp_path / "tube.py").write_text(TUBE)
    (level := tmp_path / "level").write_text("0")
    settings = {"version": 1, "source": "tube", "start": "boot", "run_s": 0}
    settings |= {"instrument": {"points": 1000, "rip_irm": 0.3}, "monitor": {"spectra": 5}}
    board = serve(settings | {"compounds": [["gas", None, None, 0.36, 0.005, 50, None]]})
    home, out = broker.start().subscriber(), tmp_path / "out.jsonl"
    command = [sys.executable, "-m", "ionpeak_host", "listen", "--port", board.url, "--json"]
    with open(out, "w") as file:
        listener = subprocess.Popen([*command, "--mqtt", broker.url], stdout=file)

    def state():
        return tuple(map(home.last, ["health", "compounds/gas/value", "compounds/gas/alarm"]))

    try:
        eventually(lambda: state() == ("ok", "0", "OFF"))
        broker.stop()
        for number, height in enumerate(["200", "0"], 1):
            level.write_text(height)
            eventually(lambda number=number: out.read_text().count('"type": "alarm"') == number)
        broker.start()
        eventually(lambda: len(home.heard.get("lab/events/alarm", ())) >= 2)
        assert [json.loads(each)["alarm"] for each in home.heard["lab/events/alarm"]] == [1, 0]
        eventually(lambda: "ON" in home.heard["lab/compounds/gas/alarm"] and state()[2] == "OFF")
        assert home.last("compounds/gas/last_alarm")

        level.write_text("-1")
        eventually(lambda: state() == ("no RIP", "None", "None"))
        level.write_text("200")
        eventually(lambda: state()[::2] == ("ok", "ON") and re.match(r"(19|20)\d\.", state()[1]))
        board.kill()
        eventually(lambda: state() == ("no answer", "None", "ON"))
    finally:
        listener.kill()
        listener.wait()
    eventually(lambda: state() == ("offline", "None", "ON"))


def test_tls_and_passwords(broker, samples, serve, tmp_path, capsys, monkeypatch):
    key, certificate, users = (tmp_path / name for name in ("key.pem", "ca.pem", "users"))
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate
    subprocess.run([*make.split(), *names], check=True, capture_output=True)
    passwd = shutil.which("mosquitto_passwd") or Path(MOSQUITTO).with_name("mosquitto_passwd")
    subprocess.run([passwd, "-b", "-c", users, "lab", "s3cret"], check=True)
    broker.start(f"certfile {certificate}", f"keyfile {key}", f"password_file {users}")
    (secret := tmp_path / "secret").write_text("s3cret\n")
    board = serve(samples | {"run_s": 2})

    def listen(*more, url=f"mqtts://lab@127.0.0.1:{broker.port}"):
        words = ["listen", "--port", board.url, "--start", "--runs", "1", "--mqtt", url, *more]
        status, said = main(list(map(str, words))), capsys.readouterr().err
        assert "s3cret" not in said
        return status and said

    assert "TLS fails" in listen("--mqtt-password-file", secret)
    assert "the broker refuses" in listen("--mqtt-ca", certificate)
    assert "other users can see" in listen(url=f"mqtts://lab:s3cret@127.0.0.1:{broker.port}")
    assert listen("--mqtt-ca", certificate, "--mqtt-password-file", secret) == 0
    monkeypatch.setenv("IONPEAK_MQTT_PASSWORD", "s3cret")
    assert listen("--mqtt-ca", certificate) == 0


def test_an_alarm_that_cannot_be_handed_over_fails(broker, samples, serve, capsys, monkeypatch):
    board = serve(samples | {"compounds": COMPOUNDS})
    monkeypatch.setattr("ionpeak_host.cli.listen.patience_s", lambda: 0.2)
    assert (
        main(["listen", "--port", board.url, "--start", "--runs", "1", "--mqtt", broker.url]) == 1
    )
    said = capsys.readouterr().err
    assert "no broker (Connection refused)" in said and "have not reached the broker" in said


def test_a_calibrated_compound_has_its_concentration_and_unit(broker, eventually):
    home, connection = broker.start().subscriber(), Broker(broker.url, None, None, print)
    dashboard = Dashboard(connection, {"gas": "ppb"})
    connection.open()
    dashboard.set_health("ok")
    for amounts in [14.5], [None], []:
        for amount in amounts:
            model = {"type": "model", "compound": "", "concentration_of": "gas"}
            dashboard(model | {"concentration": amount})
        dashboard.mean(True)
    assert connection.close(30)
    eventually(lambda: home.last("health") == "offline")
    assert home.heard["lab/compounds/gas/concentration"][-3:] == ["14.5", "None", "0"]
    (config,) = home.heard["homeassistant/sensor/lab/gas_concentration/config"]
    assert json.loads(config)["unit_of_measurement"] == "ppb"
