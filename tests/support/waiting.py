import time


def until(condition, timeout_s=20):
    """Wait for another thread or process, and return what `condition` returned."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.01)
    return result
