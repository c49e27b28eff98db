"""Python processes of our own: the live page, reports, recovery and a study's workers."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Our matrices are small, so a BLAS thread pool only adds waiting. NumPy reads these on import."""


def start_python(*arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """A child that reads a pipe, and finds the modules that we found and no others."""
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": search_path}
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **options)
