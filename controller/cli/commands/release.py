from controller.cli.output import ConfigOption, JsonOption, print_json


def command(config_file: ConfigOption, as_json: JsonOption = False) -> None:
    """Let the charger charge by itself.

    It stops any discharge, and keeps within a grid limit in force.

    systemd runs this whenever the service ends, after a crash too.

    \b
    Example:
      chargetide release --config config.toml
    """
    from controller.service.release import release_charger

    max_kw = release_charger(config_file)
    if as_json:
        print_json({"released": True, "limit_kw": max_kw})
    else:
        within = "" if max_kw is None else f", within the limit of {max_kw:g} kW"
        print(f"The charger is released{within}.")
