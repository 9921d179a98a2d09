"""The `chargetide` program: runs a command and turns bad input into one message."""

import atexit
import gc
import sys
from collections.abc import Callable

from controller.cli.shortcuts import took_shortcut
from controller.errors import InputError
from hw.devices import DeviceError

BAD_INPUT = 2
FAILED = 1
INTERRUPTED = 130


def main() -> None:
    atexit.register(gc.freeze)  # spares the last garbage collection, an eighth of a quick command
    try:
        if not took_shortcut(sys.argv[1:]):
            _load_app()(prog_name="chargetide")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:  # the reader has left, as `head` does
        sys.exit(FAILED)
    except (InputError, DeviceError, OSError) as error:
        print(f"chargetide: {error}", file=sys.stderr)
        sys.exit(FAILED if isinstance(error, DeviceError) else BAD_INPUT)


def _load_app() -> Callable[..., object]:
    gc.disable()  # imports make many objects and little garbage
    try:
        from controller.cli.app import build_app

        return build_app(sys.argv[1:])
    finally:
        gc.enable()
