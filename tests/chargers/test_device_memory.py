import os
from itertools import pairwise

import pytest

from hw.device_memory import DeviceMemory


def test_a_value_survives_a_restart_and_a_repeat_writes_nothing(tmp_path):
    DeviceMemory(tmp_path, "obd").set("resting_v", 12.6)
    (file,) = tmp_path.iterdir()
    os.utime(file, (0, 0))
    restarted = DeviceMemory(tmp_path, "obd")
    restarted.set("resting_v", 12.6)
    assert (restarted.get("resting_v"), file.stat().st_mtime) == (12.6, 0)


def test_a_file_is_overwritten_in_place_while_it_takes_as_many_blocks(tmp_path):
    memory, file, inodes = DeviceMemory(tmp_path, "obd"), tmp_path / "device-obd.json", []
    for length in (900, 3, 5000, 5000 + 1, 3):
        memory.set("text", "x" * length)
        assert DeviceMemory(tmp_path, "obd").get("text") == "x" * length
        inodes.append(file.stat().st_ino)
    assert [old == new for old, new in pairwise(inodes)] == [True, False, True, False]


@pytest.mark.parametrize(
    "content", [b"", b"\xff", b"[]", b"[" * 9999, b'{"version": 2, "values": {"a": 1}}']
)
def test_a_file_that_cannot_be_used_is_an_empty_memory(tmp_path, content):
    (tmp_path / "device-obd.json").write_bytes(content)
    assert DeviceMemory(tmp_path, "obd").get("a") is None


def test_it_works_in_memory_where_it_cannot_or_may_not_write(tmp_path):
    for memory in (DeviceMemory(tmp_path / "absent", "a"), DeviceMemory(tmp_path, "a", True)):
        memory.set("key", 1)
        assert memory.get("key") == 1
    assert list(tmp_path.iterdir()) == []
