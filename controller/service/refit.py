"""Learns the habits in a child process, so that the fit's memory is freed when it ends."""

import pickle
import sys

from controller.config import Config
from controller.habits.history import History
from controller.habits.learning import Habits, learn
from controller.service.children import run_child

TIMEOUT_S = 600


def learn_in_child(history: History, now: float, config: Config) -> Habits:
    child = run_child(__name__, stdin=pickle.dumps((history, now, config)), timeout_s=TIMEOUT_S)
    if child.returncode:
        lines = child.stderr.decode(errors="replace").splitlines()
        raise RuntimeError(lines[-1] if lines else f"the fit ended with status {child.returncode}")
    return Habits.from_json(child.stdout.decode())


if __name__ == "__main__":
    print(learn(*pickle.load(sys.stdin.buffer)).to_json())
