import pytest
from typer.testing import CliRunner

from controller.cli.app import build_app, command_names
from tests.support.cli import chargetide


@pytest.mark.parametrize("group", [(), ("bench",), ("history",)], ids=str)
def test_no_summary_of_a_command_is_cut_off(group):
    summaries = chargetide(*group, "--help").out.partition("Commands:")[2]
    assert summaries.strip().endswith(".")
    assert "..." not in summaries


@pytest.mark.parametrize("arguments", [["--help"], [], ["stats"]], ids=str)
def test_the_list_of_commands_is_that_of_the_whole_program(arguments):
    whole = CliRunner().invoke(
        build_app(["--help", *command_names()]), arguments, prog_name="chargetide"
    )
    listed = chargetide(*arguments)
    assert "status" in whole.output
    assert (listed.code, (listed.out + listed.err).split()) == (
        whole.exit_code,
        whole.output.split(),
    )
