"""A real disk that is small enough to fill."""

import os
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def small_disk_at(folder, megabytes=8):
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    if (mounting := subprocess.run(mount, capture_output=True, text=True)).returncode:
        pytest.skip(f"a small tmpfs cannot be mounted here: {mounting.stderr.strip()}")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def leave_free(disk, kilobytes):
    filler = disk / "filler"
    filler.unlink(missing_ok=True)
    space = os.statvfs(disk)
    filler.write_bytes(bytes(space.f_bavail * space.f_frsize - 1024 * kilobytes))
    return filler
