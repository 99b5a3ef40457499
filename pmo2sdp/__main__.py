import os
import sys

# `python -m` puts the current folder first on the path, where a user's file could stand in for a module.
if sys.path and sys.path[0] == os.getcwd():
    here = sys.path.pop(0)
    if here == os.path.dirname(os.path.dirname(os.path.abspath(__file__))):
        sys.path.append(here)  # the workers of a batch must still find us

from pmo2sdp.cli.main import run

run()
