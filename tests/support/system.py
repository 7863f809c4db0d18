"""What tests need to do differently on Windows."""

import contextlib
import ctypes
import signal
import subprocess
import sys
from pathlib import Path

import pytest

WINDOWS = sys.platform == "win32"
WINE = WINDOWS and hasattr(ctypes.windll.ntdll, "wine_get_version")
on_windows = pytest.mark.skipif(not WINDOWS, reason="only Windows does this")


def not_on_windows(lacking):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows has no {lacking}")


def symlink(link, target):
    with contextlib.suppress(OSError):
        Path(link).symlink_to(target)
    if not Path(link).is_symlink():
        pytest.skip("symbolic links need a privilege on Windows, and Wine makes none")


@contextlib.contextmanager
def held(path, *, share_reading):
    """Open for writing, as acquisition software has it on Windows."""
    import _winapi

    handle = _winapi.CreateFile(
        str(path), _winapi.GENERIC_WRITE, int(share_reading), 0, _winapi.OPEN_EXISTING, 0, 0
    )
    try:
        yield
    finally:
        _winapi.CloseHandle(handle)


def start_interruptible(command, **options):
    """A process that `press_ctrl_c` reaches, and no other."""
    if WINDOWS:
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # being deaf to Ctrl-C is inherited
        return subprocess.Popen(command, creationflags=subprocess.CREATE_NO_WINDOW, **options)
    # A shell starts background jobs with Ctrl-C ignored.
    return subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options
    )


def press_ctrl_c(process):
    if not WINDOWS:
        process.send_signal(signal.SIGINT)
        return
    # Only a process on the same console can.
    code = f"""
import ctypes
system = ctypes.windll.kernel32
system.FreeConsole()
assert system.AttachConsole({process.pid})
system.SetConsoleCtrlHandler(None, True)
assert system.GenerateConsoleCtrlEvent(0, 0)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
