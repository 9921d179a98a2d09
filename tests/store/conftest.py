import pytest

from controller.config import load_config
from tests.store.filled import fill
from trials.harness.process import write_config


@pytest.fixture
def config_file(tmp_path):
    return write_config(tmp_path)


@pytest.fixture
def config(config_file):
    return load_config(config_file)


@pytest.fixture(scope="session")
def filled_bytes(tmp_path_factory):
    return fill(load_config(write_config(tmp_path_factory.mktemp("filled"))), days=400).read_bytes()


@pytest.fixture
def file(config, filled_bytes):
    """A synthetic store of more than a year, whose larger tables span many pages."""
    config.state_dir.mkdir()
    path = config.state_dir / "chargetide.db"
    path.write_bytes(filled_bytes)
    return path
