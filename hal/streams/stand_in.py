"""The SoapySDR module, in C++, through which the real library reaches the emulator. It is built on first use."""

import hashlib
import os
import subprocess
import sys
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...dsp import InputError

STAND_IN = "sparsebeam"  # the module through which the emulator is reached


def load_stand_in(soapy: Any) -> None:
    """Build the module, unless the user's cache holds it, and load it into the binding `soapy`."""
    source = (resources.files(__package__) / "soapy_stand_in.cpp").read_bytes()
    digest = hashlib.sha256(source + soapy.getLibVersion().encode()).hexdigest()[:16]
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sparsebeam"
        module = folder / f"soapy-stand-in-{digest}.so"
        if not module.exists():
            folder.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=folder) as building:
                _compile(source, Path(building, module.name)).replace(module)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"cannot keep the emulator's SoapySDR module ({error}): set XDG_CACHE_HOME to a folder of yours"
        ) from error
    failure = soapy.loadModule(str(module))
    if failure and "already loaded" not in failure:
        raise InputError(f"the emulator's SoapySDR module does not load ({failure}): delete {module}")


def _compile(source: bytes, module: Path) -> Path:
    command = [
        os.environ.get("CXX", "c++"),
        "-std=c++17",
        "-shared",
        "-fPIC",
        "-x",
        "c++",
        "-",
        "-o",
        str(module),
    ]
    command += [f"-I{sys.prefix}/include", f"-L{sys.prefix}/lib", "-lSoapySDR"]  # where conda keeps it
    try:
        subprocess.run(command, input=source, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"").decode(errors="replace").partition("\n")[0] or error
        raise InputError(
            f"cannot build the emulator's SoapySDR module ({cause}): apt install g++ libsoapysdr-dev"
        ) from error
    return module
