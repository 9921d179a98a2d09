from controller.cli.output import ConfigOption, JsonOption


def command(config_file: ConfigOption, as_json: JsonOption = False) -> None:
    """Ask the running controller what it is doing, and why. Exits 1 if it is not running.

    \b
    Example:
      chargetide status --config config.toml
    """
    from controller.cli.status_report import show_status

    show_status(config_file, as_json)
