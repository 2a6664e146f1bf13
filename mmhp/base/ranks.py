"""This process's place among those that ``torchrun`` or Lightning starts."""

import os


def is_first_process() -> bool:
    return os.environ.get("RANK", os.environ.get("LOCAL_RANK", "0")) == "0"
