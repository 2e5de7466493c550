"""Opens the workbench in the user's browser."""

import html
import os
import sys
import threading
import webbrowser
from pathlib import Path


def open_in_browser(url: str, private_folder: Path) -> None:
    """By way of a file, since other users of this computer can read the browser's command line."""
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        return  # a browser for text would take over the terminal
    page, target = private_folder / "open.html", html.escape(url)
    page.write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0;url={target}"><title>hil</title>'
        f'<a href="{target}">Open the workbench</a>',
        "utf-8",
    )
    threading.Thread(target=webbrowser.open, args=(page.as_uri(),), daemon=True).start()
