from tests.support.cli import chargetide


def test_commands_find_the_configuration_that_init_wrote(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)
    car = "--car", "simulated", "--capacity-kwh", 61, "--tariff", "fixed", "--price", 0.3
    assert chargetide("init", "--no-input", *car).code == 0
    monkeypatch.chdir(tmp_path / "settings")
    assert "61 kWh" in chargetide("check").out
    assert "no controller is running" in chargetide("status").err
