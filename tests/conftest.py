import contextlib
import functools
import os
import random
import shutil
from pathlib import Path

# Before numpy loads. Its matrices are small here, and on busy cores more threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from controller.config.folders import cache_folder
from controller.service.kernel_cache import prepare_cache, warm_up
from hw.sim.broker import Mosquitto, local_broker
from tests.support.rig import Rig
from tests.support.running import Device

prepare_cache(cache_folder())  # the one that the commands use, so that nothing compiles twice
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def cached_kernels():
    warm_up()


@pytest.fixture(autouse=True)
def seeded_random():
    """The daemon draws its delays from the shared generator."""
    random.seed(0)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data is not ours to ship, and ../shared/data is absent")
    return folder


@pytest.fixture
def broker():
    with local_broker() as running:
        yield running


@pytest.fixture
def needs_mosquitto():
    if not shutil.which("mosquitto"):
        pytest.skip("mosquitto is not on the PATH")


@pytest.fixture
def mosquitto(needs_mosquitto):
    with Mosquitto() as running:
        yield running


@pytest.fixture
def rig(tmp_path):
    """Makes a `Rig`, with the same arguments but the folder."""
    return functools.partial(Rig, tmp_path / "state")


@pytest.fixture
def device():
    with contextlib.closing(Device()) as serving:
        yield serving
