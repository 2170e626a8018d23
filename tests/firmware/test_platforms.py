"""What differs between boards: their pins, their clocks and their words for a fault."""

import sys
import time
from datetime import datetime

import pytest

from ionpeak import report
from ionpeak_device import config, pins, posix, wiring
from ionpeak_host.cli import main

PICO, PICO_W = "Raspberry Pi Pico with RP2040", "Raspberry Pi Pico W with RP2040"
S3 = "Generic ESP32S3 module with ESP32S3"


def alarm_on(pin):
    return {"compounds": [["a", 8, 1, 0.57, 0.01, 0, pin]]}


def gate_on(pin):
    return {"source": "adc", "source_options": {"gate_pin": pin, "gate_period_ms": 51}}


@pytest.mark.parametrize(
    ("machine", "entries", "cause"),
    [
        (PICO, gate_on(4) | {"uart": {"id": 1}}, "TX pin of UART 1: pin 4 is also the gate_pin"),
        (PICO, gate_on(5) | {"uart": {"id": 1, "tx": 8}}, "pin 5 is also the RX pin of UART 1"),
        (PICO, alarm_on(1) | {"uart": {"id": 0}}, "compound a: pin 1 is also the RX pin of UART 0"),
        (PICO, alarm_on(0) | {"uart": {"baud": 9600}}, "pin 0 is also the TX pin of UART 0"),
        (PICO, alarm_on(0) | {"uart": {"tx": 12}}, None),
        (PICO, {"start_pin": 1, "uart": {"id": 0}}, None),
        (PICO, alarm_on(3) | {"health_pin": 3}, "pin 3 is also the health_pin"),
        (PICO, {"health_pin": 26, "source": "adc"}, "pin 26 is also the signal_pin"),
        (PICO, alarm_on(24), "pin 24 belongs to the power supply"),
        (PICO, {"start_pin": 24}, None),
        (PICO, alarm_on(25), None),
        (PICO_W, alarm_on(25), "pin 25 belongs to the wireless chip"),
        ("Raspberry Pi Pico 2 W with RP2350", {"start_pin": 29}, "the wireless chip"),
        ("Adafruit Feather RP2040 with RP2040", alarm_on(24), None),
        (S3, {"uart": {"id": 0}}, "UART 0 is an ESP32's console"),
        (S3, {"uart": {"tx": 17}}, None),
        (S3, alarm_on(9) | {"uart": {"tx": 17}}, "pin 9 is also the RX pin of UART 1"),
        (S3, {"health_pin": 43}, "pin 43 belongs to the console"),
    ],
)
def test_a_pin_has_one_use(monkeypatch, machine, entries, cause):
    monkeypatch.setattr(wiring, "MACHINE", machine)
    settings = config.checked({"version": 1} | entries)
    if cause:
        with pytest.raises(ValueError, match=cause):
            wiring.check(settings)
    else:
        assert wiring.check(settings) is None


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("start_pin=3", "pin 3 cannot be start_pin: pins need the packages gpiozero"),
        ("source=adc", "source adc: this needs an RP2040 or RP2350"),
        ("source=adc source_options.gate_period_ms=51", "needs an RP2040 or RP2350"),
        ("handler=fan", "handler fan: this needs a microcontroller with MicroPython (fan.py"),
        ("uart.port=absent", "uart: could not open port absent"),
    ],
)
def test_a_pi_says_what_it_cannot_do(pi, capsys, change, said):
    (pi.flash / "fan.py").write_text("import machine")
    assert main(["configure", "--port", pi.boot().url, *change.split()]) == 1
    assert said in capsys.readouterr().err


def test_a_pi_names_the_packages_that_its_pins_need(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiozero", None)
    with pytest.raises(ValueError, match="gpiozero and, on a Pi 5, lgpio"):
        pins.output(17, "an alarm output")


def test_micropythons_numbers_become_words(micropython):
    said = micropython("""
        from ionpeak_device.faults import words
        for error in OSError(28), OSError(5), OSError(999), MemoryError(), OSError("mine"):
            print(words(error))
    """)
    assert said.splitlines() == [
        "the flash is full",
        "an input or output error",
        "system error 999",
        "not enough memory",
        "OSError: mine",
    ]


@pytest.fixture
def dated(stepped, monkeypatch):
    """The date of a new run on a Pi, whose clock has no time server yet and no chip."""
    monkeypatch.setattr(posix, "_is_synchronised", lambda: False)
    monkeypatch.setattr(posix, "_CLOCK_CHIP", stepped.folder / "since_epoch")
    monkeypatch.setattr(time, "time", lambda: datetime(2030, 1, 1).timestamp())
    stepped.boot(start="command")

    def date():
        stepped.ask(report.START)
        return stepped.heard.runs[-1].recorded

    return date


def test_a_pi_does_not_trust_a_date_that_it_has_restored(dated, monkeypatch):
    assert dated() is None
    posix._CLOCK_CHIP.write_text("12\n")  # a Pi 5's, without its battery
    assert dated() is None
    posix._CLOCK_CHIP.write_text(f"{time.time():.0f}\n")
    assert dated() == datetime(2030, 1, 1)
    posix._CLOCK_CHIP.unlink()
    monkeypatch.setattr(posix, "_is_synchronised", lambda: True)
    assert dated() == datetime(2030, 1, 1)


def test_a_step_of_the_clock_does_not_move_the_hosts_time(dated, stepped, monkeypatch):
    stepped.ask(report.HELLO, time=[2030, 3, 1, 12, 0, 0])
    monkeypatch.setattr(time, "time", lambda: datetime(2030, 3, 1, 12).timestamp())
    assert dated().replace(minute=0, second=0) == datetime(2030, 3, 1, 12)
