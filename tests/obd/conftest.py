import contextlib

import pytest

from tests.support.obd import open_garage


@pytest.fixture
def garage():
    with contextlib.ExitStack() as stack:
        yield lambda *args, **settings: stack.enter_context(open_garage(*args, **settings))


@pytest.fixture
def profile_file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "my_car.toml"
        path.write_text(text, encoding=encoding)
        return str(path)

    return write
