import contextlib
import io
import json
import logging
import signal
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from controller.cli.main import main

PROGRAM = str(Path(sys.executable).with_name("chargetide"))


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@contextlib.contextmanager
def _process_restored():
    """A command sets log levels and signal handlers for good, which later tests must not see."""
    loggers = [logging.getLogger(name) for name in (None, "controller", "hw")]
    levels = [logger.level for logger in loggers]
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        for number, handler in handlers.items():
            if signal.getsignal(number) != handler:
                signal.signal(number, handler)


def chargetide(*arguments):
    """Run a command in this process, which spares each test the imports."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        _process_restored(),
        mock.patch.object(sys, "argv", ["chargetide", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return Result(code, out.getvalue(), err.getvalue())
