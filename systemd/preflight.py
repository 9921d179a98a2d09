"""Run by install.sh with the new release: checks a configuration and prints its store's path."""

import sys
from pathlib import Path

from controller.config import load_config
from controller.config.folders import state_folder
from controller.errors import InputError
from controller.service.store.schema import FILE_NAME
from hw.backends import charger_capabilities
from hw.devices import SetupError

try:
    config = load_config(Path(sys.argv[1]))
    charger_capabilities(config.charger, config.battery.rating)
except (InputError, SetupError) as error:
    sys.exit(f"the configuration cannot be used: {error}")
if not config.state_dir.is_relative_to(state_folder()):
    print(
        f"The service may write only in {state_folder()}. Remove state_dir from the configuration, "
        f"or add ReadWritePaths={config.state_dir} with `systemctl edit chargetide`.",
        file=sys.stderr,
    )
print(config.state_dir / FILE_NAME)
