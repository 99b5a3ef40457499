import os
import sys

# `python -m` puts the current folder first on the path, where a user's file could stand in for a module.
if sys.path and sys.path[0] == os.getcwd():
    sys.path.pop(0)

from pmo2sdp.cli.main import run

run()
