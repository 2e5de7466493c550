"""Where the user's own files are."""

import os
from pathlib import Path

import platformdirs


def home_folder() -> Path:
    chosen = os.environ.get("HIL_HOME")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_data_path("hil", False)
