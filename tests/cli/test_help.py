"""What `--help` says."""

import pytest
import typer

from mpdist.cli.app import app


def parameters(command):
    yield from ((f"{command.name} {one.name}", one) for one in command.params)
    for inner in getattr(command, "commands", {}).values():
        yield from parameters(inner)


PARAMETERS = dict(parameters(typer.main.get_command(app)))


@pytest.mark.parametrize("name", PARAMETERS)
def test_every_flag_and_argument_has_a_sentence_of_its_own(name):
    text = PARAMETERS[name].help
    assert text[0].isupper()
    assert text.endswith(".")
    assert len(text.split()) >= 5
