"""One program at a time on a bench: a lock for each device's address, which the system frees if a program dies.

It keeps out sparsebeam's other commands and programs on this computer. Within one program, locks are shared.
"""

import hashlib
import logging
import os
import re
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..drivers import Driver
from ..protocols import DeviceError

_ADDRESS_KEY = re.compile(r"(\w+_)?(uri|address|addresses|args)")
_OTHER_SPELLINGS = (
    ("localhost", "127.0.0.1"),
    (r"^(ip:.*):30431$", r"\1"),
    (r"^(tcpip|gpib|usb)0::", r"\1::"),
)
_NOTE_BYTES = 200

_guard = threading.Lock()
_users: Counter[str] = Counter()
_files: dict[str, int] = {}


def addresses_of(drivers: Iterable[Driver]) -> set[str]:
    """The values of the keys `uri`, `address`, `addresses` and `args` at any depth, and each `host` with its ports."""
    return {_usual_spelling(address) for driver in drivers for address in _addresses(driver.model_dump())}


def _addresses(table: Mapping[str, object]) -> Iterator[str]:
    for key, value in table.items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, Mapping):
                yield from _addresses(item)
            elif isinstance(item, str) and _ADDRESS_KEY.fullmatch(key):
                yield item
            elif key.endswith("port") and "host" in table:
                yield f"{table['host']}:{item}"


def _usual_spelling(address: str) -> str:
    address = address.lower()
    for other, usual in _OTHER_SPELLINGS:
        address = re.sub(other, usual, address)
    return address


@contextmanager
def reserved(addresses: Iterable[str]) -> Iterator[None]:
    """Hold all of them within the block, or raise `DeviceError` and hold none."""
    with ExitStack() as held:
        for address in sorted(addresses):
            with _guard:
                if not _users[address]:
                    _lock(address)
                _users[address] += 1
            held.callback(_release, address)
        yield


def _release(address: str) -> None:
    with _guard:
        _users[address] -= 1
        if not _users[address] and (file := _files.pop(address, None)) is not None:
            with suppress(OSError):  # the file may be another user's, and Windows removes none that is open
                _path(address).unlink()
            os.close(file)


def _path(address: str) -> Path:
    # TMPDIR differs between users and between jobs, which must all find the same file.
    folder = Path("/tmp") if sys.platform != "win32" and os.access("/tmp", os.W_OK) else tempfile.gettempdir()
    return Path(folder, f"sparsebeam-{hashlib.sha256(os.fsencode(address)).hexdigest()[:24]}.lock")


def _lock(address: str) -> None:
    path = _path(address)
    while address not in _files:
        try:
            file = _open(path)
        except OSError as error:
            logging.getLogger(__name__).warning(
                "cannot lock %s, so see that no one else uses it: %s", address, error
            )
            return
        with ExitStack() as undo:
            undo.callback(os.close, file)
            if not _try_to_lock(file):
                note = os.read(file, _NOTE_BYTES).decode(errors="replace")
                user = "".join(filter(str.isprintable, note)).strip() or "another program"
                raise DeviceError(f"{address} is in use by {user}: wait for that to end, or stop it")
            if os.fstat(file).st_nlink:  # or its last user has just removed it
                with suppress(OSError):
                    os.write(file, _who().encode(errors="replace").ljust(_NOTE_BYTES)[:_NOTE_BYTES])
                _files[address] = file
                undo.pop_all()


def _who() -> str:
    """The program and its first argument, which for us is the command."""
    return f"process {os.getpid()} ({' '.join(Path(word).name for word in sys.argv[:2])})"


def _open(path: Path) -> int:
    flags = os.O_RDWR | getattr(os, "O_NOFOLLOW", 0)
    while True:
        with suppress(FileNotFoundError):  # in a shared folder, Linux refuses O_CREAT on another user's file
            return os.open(path, flags)
        with suppress(FileExistsError):
            file = os.open(path, flags | os.O_CREAT | os.O_EXCL)
            path.chmod(0o666)
            return file


def _try_to_lock(file: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(file, _NOTE_BYTES, os.SEEK_SET)  # a locked byte cannot be read, so it lies past the note
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    finally:
        os.lseek(file, 0, os.SEEK_SET)
    return True
