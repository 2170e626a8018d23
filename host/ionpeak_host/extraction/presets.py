"""Settings for each instrument family, and the TOML files that change them."""

from ionpeak import Settings
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import text
from ionpeak_host.formats.source import Location, Source

VERSION = 1
_MAX_BYTES = 1 << 20

# Departures from the core's defaults, which are those for MCC/IMS.
FAMILIES: dict[str, dict[str, float]] = {
    "mcc-ims": {},
    "gc-ims": {  # a capillary column: narrower peaks, but tails many times as long
        "retention_width_offset_s": 4.5,
        "retention_width_factor": 0.02,
        "noise_margin": 4.0,
        "min_width": 0.3,
        "max_width": 4.0,
        "max_hollow": 10.0,
        "chain_history": 80,
    },
}


def preset(family: str, **overrides: float) -> Settings:
    """The settings for the `family` "mcc-ims" or "gc-ims", with any `overrides` on top.

    The family's peak widths are only a start, from which the run's own are learned. A width among
    the overrides is kept as it is given.

    Example: `extract(measurement, preset(measurement.family, noise_margin=3))`
    """
    if family not in FAMILIES:
        raise IonpeakError(f"family must be {' or '.join(FAMILIES)}, not {family!r}")
    try:
        learning = Settings(**overrides).learn_widths  # a preset's widths are only a start
        return Settings(**{**FAMILIES[family], **overrides, "learn_widths": learning})
    except ValueError as error:
        raise IonpeakError(str(error)) from None


def read_settings(where: Location) -> dict[str, float]:
    """The settings that a TOML file names, checked. `version` may be left out."""
    import tomllib
    from difflib import get_close_matches

    source = Source.of(where)
    with source.open(_MAX_BYTES) as stream:
        content = text.read_text(stream, str(source))
    try:
        entries = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        raise IonpeakError(f"{source}: not TOML: {error}") from None
    known = Settings().as_dict()
    values = {}
    for written, value in entries.items():
        name = written.lower().replace("-", "_")
        if name == "version":
            if value != VERSION:
                raise IonpeakError(f"{source}: version is {value!r}; this ionpeak reads {VERSION}")
        elif name not in known:
            hint = "".join(f"; did you mean {n}?" for n in get_close_matches(name, known, 1))
            raise IonpeakError(f"{source}: unknown setting {text.quoted(written)}{hint}")
        elif name in values:
            raise IonpeakError(f"{source}: {name} is set twice")
        else:
            values[name] = value
    try:
        Settings(**values)
    except (ValueError, OverflowError) as error:
        raise IonpeakError(f"{source}: {error}") from None
    return values
