"""The command ``napari-deconv``. It needs neither napari nor Qt."""

import io
import sys


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a log in a narrow encoding must not end a run
            stream.reconfigure(errors="backslashreplace")
    try:
        from .app import app
    except KeyboardInterrupt:
        sys.exit(130)
    app(prog_name="napari-deconv")
