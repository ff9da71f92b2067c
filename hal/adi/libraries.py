"""Importing libiio and pyadi-iio, and saying what to install when that fails."""

from importlib import import_module
from types import ModuleType

from ..protocols import DeviceError

_EXTRA = "pip install 'sparsebeam[adi]'"
_BINDING = "pip install 'pylibiio<1'"
_LIBRARY = "install libiio 0.x (Debian and Ubuntu: apt install libiio0; macOS and Windows: ADI's installer)"


def load_libraries() -> tuple[ModuleType, ModuleType]:
    """The modules `iio` and `adi`, or a `DeviceError` that names the fix."""
    try:
        iio = import_module("iio")
    except ImportError as error:
        raise DeviceError(f"ADI boards need libiio's Python binding ({error}): {_EXTRA}") from error
    except (OSError, AttributeError, TypeError) as error:
        # Given no library, ctypes opens the interpreter itself, which lacks even the oldest symbols.
        from ctypes.util import find_library

        if not isinstance(error, AttributeError) or not (find_library("iio") or find_library("libiio")):
            raise DeviceError(f"the libiio library cannot be loaded ({error}): {_LIBRARY}") from error
        raise DeviceError(
            f"libiio and its Python binding differ in version ({error}): {_BINDING}, and {_LIBRARY}"
        ) from error
    if not hasattr(iio, "Device"):
        raise DeviceError(
            f"the module 'iio' at {getattr(iio, '__file__', None)} is not libiio's binding: "
            f"pip uninstall iio, then {_BINDING}"
        )
    if iio.version[0] != 0:
        raise DeviceError(
            f"libiio {iio.version[0]}.{iio.version[1]} reads ahead, so its samples may predate the weights: "
            f"{_BINDING}, and {_LIBRARY}"
        )
    try:
        return iio, import_module("adi")
    except ImportError as error:
        raise DeviceError(f"ADI boards need pyadi-iio ({error}): {_EXTRA}") from error
