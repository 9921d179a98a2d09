"""Runs Apprise in a child process, so that its memory is freed when it ends.

The job is JSON on stdin. With only a `url`, that is checked and nothing is sent.
"""

import json
import sys

FAILED, NOT_INSTALLED, BAD_URL = 1, 3, 4


def main() -> int:
    job = json.load(sys.stdin)
    try:
        from apprise import Apprise, NotifyFormat, NotifyType
    except ImportError:
        return NOT_INSTALLED
    services = Apprise()
    if not services.add(job["url"]):
        return BAD_URL
    if "text" not in job:
        return 0
    kinds = {"low": NotifyType.INFO, "default": NotifyType.WARNING, "urgent": NotifyType.FAILURE}
    sent = services.notify(
        job["text"], job["title"], kinds[job["priority"]], body_format=NotifyFormat.TEXT
    )
    return 0 if sent else FAILED


if __name__ == "__main__":
    sys.exit(main())
