"""What a calibration depends on: the instrument, and how it was run."""

from collections.abc import Sequence
from statistics import median

from ionpeak_host.formats import text
from ionpeak_host.model.quantities import Setup

from .ground import Ground

_SERIAL_KEYS = ("serialnumber", "sernum", "serno", "machineserial", "serial")
# The factor by which each number may differ. The RIP's height stands for source and amplifier.
_FACTORS = {"gate_ms": 1.1, "drift_voltage_v": 1.05, "irm_per_ms": 1.1, "rip_height": 2.0}


def setup_of(ground: Ground) -> Setup:
    """The marks of the instrument that recorded a measurement."""
    measurement = ground.measurement
    header = {text.key(name): value.strip() for name, value in measurement.header.items()}
    constants = measurement.instrument.as_dict() | {"rip_height": ground.rip_height}
    setup: dict[str, float | str] = {
        "family": measurement.family,
        "ion_mode": measurement.ion_mode,
        "serial": next((header[key] for key in _SERIAL_KEYS if header.get(key)), ""),
        **{name: float(f"{constants[name]:.4g}") for name in _FACTORS},
    }
    return {name: value for name, value in setup.items() if value}


def usual_setup(setups: Sequence[Setup]) -> dict[str, float | str]:
    """The median of each number, and the commonest of each word."""
    usual: dict[str, float | str] = {}
    for name in dict.fromkeys(name for setup in setups for name in setup):
        values = [setup[name] for setup in setups if name in setup]
        is_number = name in _FACTORS
        usual[name] = median(map(float, values)) if is_number else max(values, key=values.count)
    return usual


def differences(setup: Setup, usual: Setup) -> list[str]:
    """A phrase for each mark that both have, and in which they differ."""

    def differs(name: str) -> bool:
        if name not in _FACTORS or isinstance(usual[name], str):
            return setup[name] != usual[name]
        return not 1 / _FACTORS[name] <= float(setup[name]) / float(usual[name]) <= _FACTORS[name]

    shared = (name for name in usual if name in setup)
    return [f"{name} is {setup[name]}, not {usual[name]}" for name in shared if differs(name)]
