"""Another program on the same computer."""

import contextlib
import os
import socket
import warnings

import pytest

from sparsebeam.hal.opening import locks


@contextlib.contextmanager
def locked_by_another_process(*addresses):
    """A forked child holds their locks within the block. It starts far quicker than a new interpreter."""
    if not hasattr(os, "fork"):
        pytest.skip("needs fork")
    ours, theirs = socket.socketpair()
    with warnings.catch_warnings(action="ignore"):  # of forking with threads, which the child does not need
        child = os.fork()
    if not child:
        try:
            with locks.reserved(addresses):
                theirs.send(b"!")
                theirs.recv(1)
        finally:
            os._exit(0)
    theirs.close()
    with ours:
        assert ours.recv(1)
        try:
            yield child
        finally:
            with contextlib.suppress(OSError):
                ours.send(b"!")
            os.waitpid(child, 0)
