from controller.cli.output import ConfigOption


def command(config_file: ConfigOption) -> None:
    """Run the controller until it is stopped. SIGHUP reloads the configuration.

    \b
    Example:
      chargetide run --config config.toml
    """
    from controller.config.known_good import ConfigFile
    from controller.service.process import serve
    from controller.service.systemd import start_logging
    from hw.clock import clock_from_environment

    config = ConfigFile(config_file).load()
    start_logging()
    serve(config_file, config, clock_from_environment())
