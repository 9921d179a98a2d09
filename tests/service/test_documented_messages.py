import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import jsonschema
import pytest

from controller.service.mqtt.schemas import schemas
from tests.support.waiting import until

DOCS = Path(__file__).parents[2] / "docs"


def test_the_schemas_in_the_manual_are_those_of_the_models():
    written = {path.stem: json.loads(path.read_text()) for path in DOCS.glob("schemas/*.json")}
    assert written == schemas(), "run: python -m controller.service.mqtt.schemas docs/schemas"


@pytest.mark.parametrize(("page", "source"), [("operators.md", "grid"), ("mqtt.md", "driver")])
def test_every_example_is_accepted_and_fits_the_schemas(
    waiting_car, broker, observer, page, source
):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("mosquitto_pub is not on the PATH")
    script = "".join(re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text(), re.DOTALL))
    address = {"BROKER": "127.0.0.1", "PORT": str(broker.port)}
    subprocess.run(["sh", "-ec", script], env=os.environ | address, check=True)

    count = script.count("mosquitto_pub")
    until(lambda: len(observer.all(f"{source}/ack")) >= count)
    assert count >= 5 and until(lambda: observer.all("grid/bid"))
    assert [ack for ack in observer.all(f"{source}/ack") if not ack["accepted"]] == []
    for command in observer.all(f"{source}/command"):
        if "programID" not in command:
            jsonschema.validate(command, schemas()[f"{source}-command"])
    for topic in (f"{source}/ack", "status", "plan", "grid/flexibility", "grid/bid"):
        jsonschema.validate(observer.all(topic)[-1], schemas()[topic.rpartition("/")[2]])
