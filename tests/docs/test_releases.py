"""What release 0.1.0 documented still works. The JSON file was written by that release itself."""

import argparse
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

from ionpeak import Settings

RELEASED = json.loads(Path(__file__).with_name("release-0.1.0.json").read_text())
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_is_imported_and_called_as_it_was(path):
    module, _, name = path.rpartition(".")
    thing, then = getattr(import_module(module), name), RELEASED["names"][path]
    assert [member for member in then["members"].split() if not hasattr(thing, member)] == []
    positional, keywords = then["positional"].split(), then["keywords"].split()
    if positional or keywords:
        signature = inspect.signature(thing)
        bound = signature.bind(*positional, **dict(zip(keywords, keywords, strict=True)))
        assert bound.arguments == {name: name for name in positional + keywords}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_takes_the_flags_and_choices_that_it_took(command):
    parser = argparse.ArgumentParser()
    import_module(f"ionpeak_host.cli.{command}").add_arguments(parser)
    actions = {flag: action for action in parser._actions for flag in action.option_strings}
    for entry in RELEASED["flags"][command].split():
        flag, _, choices = entry.partition("=")
        assert flag in actions
        if choices and actions[flag].choices:
            assert set(choices.split("|")) <= set(map(str, actions[flag].choices))


def test_its_settings_are_kept_as_given():
    assert RELEASED["settings"].items() <= Settings(**RELEASED["settings"]).as_dict().items()


def test_its_scripts_are_where_they_were():
    scripts = "benchmarks check demo setup benchmark_pico.py breath_example.py emulator.py"
    assert [name for name in scripts.split() if not (ROOT / "tools" / name).is_file()] == []
