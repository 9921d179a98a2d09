import contextlib

import pytest

from controller.service.web.server import serve_page
from tests.support.browser import open_phone
from tests.support.page import TOKEN, Client


@pytest.fixture
def serve(rig):
    """Makes a rig with its page on loopback, and gives a client for it."""
    with contextlib.ExitStack() as stack:

        def start(web=(), **arguments):
            made = rig(web={"enabled": True, "port": 0} | dict(web), **arguments).step()
            return Client(stack.enter_context(serve_page(made.daemon)), made)

        yield start


@pytest.fixture
def token_file(tmp_path):
    file = tmp_path / "token"
    file.write_text(f"{TOKEN}\n")
    return file


@pytest.fixture(scope="session")
def chromium():
    with open_phone() as phone:
        yield phone


@pytest.fixture
def phone(chromium):
    yield chromium
    complaints = chromium.complaints()
    chromium.leave()
    assert not complaints
