import pytest

from tests.support.cli import chargetide


@pytest.mark.parametrize("group", [(), ("bench",), ("history",)], ids=str)
def test_no_summary_of_a_command_is_cut_off(group):
    summaries = chargetide(*group, "--help").out.partition("Commands:")[2]
    assert summaries.strip().endswith(".")
    assert "..." not in summaries
