"""Runs a command on Windows, and presses Ctrl-C as soon as a file exists. Start it with a console of its own.

Usage: press_ctrl_c.py FILE COMMAND... It prints the exit status, how many processes ran, and the names of those left.
"""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

PATIENCE_S = 60

if __name__ == "__main__":
    sign, *command = sys.argv[1:]
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # Ctrl-C may have been turned off by a parent.
    signal.signal(signal.SIGINT, lambda *_: None)
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    while process.poll() is None and not Path(sign).exists():
        time.sleep(0.1)
    command_process = psutil.Process(process.pid)
    started = [command_process, *command_process.children(recursive=True)]
    os.kill(0, signal.CTRL_C_EVENT)  # As from the keyboard, this goes to every process on the console.
    _, left = psutil.wait_procs(started, timeout=PATIENCE_S)
    print(
        json.dumps({"status": process.poll(), "started": len(started), "left": [survivor.name() for survivor in left]})
    )
    for survivor in left:
        survivor.kill()
