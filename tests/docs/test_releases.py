"""What earlier releases documented still works. Each release wrote its JSON file itself."""

import argparse
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

from ionpeak import Settings

RELEASED = {
    version: json.loads(Path(__file__).with_name(f"release-{version}.json").read_text())
    for version in ("0.1.0", "0.2.0")
}
ROOT = Path(__file__).parents[2]


def each(part):
    return [(version, key) for version, then in RELEASED.items() for key in then.get(part, ())]


@pytest.mark.parametrize("version, path", each("names"))
def test_a_name_is_imported_and_called_as_it_was(version, path):
    module, _, name = path.rpartition(".")
    thing, then = getattr(import_module(module), name), RELEASED[version]["names"][path]
    assert [member for member in then["members"].split() if not hasattr(thing, member)] == []
    positional, keywords = then["positional"].split(), then["keywords"].split()
    if positional or keywords:
        signature = inspect.signature(thing)
        bound = signature.bind(*positional, **dict(zip(keywords, keywords, strict=True)))
        assert bound.arguments == {name: name for name in positional + keywords}


@pytest.mark.parametrize("version, command", each("flags"))
def test_a_command_takes_the_flags_and_choices_that_it_took(version, command):
    parser = argparse.ArgumentParser()
    import_module(f"ionpeak_host.cli.{command}").add_arguments(parser)
    actions = {flag: action for action in parser._actions for flag in action.option_strings}
    for entry in RELEASED[version]["flags"][command].split():
        flag, _, choices = entry.partition("=")
        assert flag in actions
        if choices and actions[flag].choices:
            assert set(choices.split("|")) <= set(map(str, actions[flag].choices))


@pytest.mark.parametrize("version, path", each("constants"))
def test_a_bit_keeps_its_value(version, path):
    module, owner, name = path.rsplit(".", 2)
    now = getattr(getattr(import_module(module), owner), name)
    assert now == RELEASED[version]["constants"][path]


@pytest.mark.parametrize("version", RELEASED)
def test_its_settings_are_kept_as_given(version):
    given = RELEASED[version]["settings"]
    assert given.items() <= Settings(**given).as_dict().items()


def test_its_scripts_are_where_they_were():
    scripts = "benchmarks check demo setup benchmark_pico.py breath_example.py emulator.py"
    assert [name for name in scripts.split() if not (ROOT / "tools" / name).is_file()] == []
