import contextlib

import pytest

from tests.support.devices import build_rig


@pytest.fixture
def over_sockets():
    """Builds the emulator and the real back ends, joined by a WebSocket on loopback."""
    rigs, stack = [], contextlib.ExitStack()

    def build(vehicle=None, charger=None, state_dir=None, **options):
        rig = build_rig(stack, "home-assistant", opened=False)
        rig.device.set_options(**options)
        rig.config, rig.state_dir = rig.device.config, state_dir
        for role, entities in (("vehicle", vehicle), ("charger", charger)):
            if entities is not None:
                rig.config[role]["entities"] = entities
        rig.open()
        rigs.append(rig)
        return rig

    with stack:
        yield build
    assert [misuse for rig in rigs for misuse in rig.device.violations] == []


@pytest.fixture
def in_lockstep(over_sockets, monkeypatch):
    """The same, joined in this process, so that hours pass at once."""

    def build(**settings):
        rig = over_sockets(**settings)
        monkeypatch.setattr(
            "hw.links.home_assistant.open_socket", lambda *_: rig.device.connect_in_process()
        )
        return rig

    return build
