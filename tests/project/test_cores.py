"""Workers are counted within a container's processor quota."""

import os
import shutil
import subprocess
import sys

import pytest

# A mount namespace of our own, in which an empty folder stands for the control groups. Nothing outside it changes.
PRIVATELY = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
EMPTY_GROUPS = "mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; mkdir cpu"
COUNT = "from cosim.processes.parallel import usable_cores; print(usable_cores())"


@pytest.mark.parametrize(
    ("quota", "most_cores"),
    [
        ("echo 100000 100000 >cpu.max", 1),  # What `docker run --cpus 1` sets.
        ("echo 50000 100000 >cpu.max", 1),
        ("echo 150000 100000 >cpu.max", 2),
        ("echo max 100000 >cpu.max", sys.maxsize),
        ("echo 100000 >cpu/cpu.cfs_quota_us; echo 100000 >cpu/cpu.cfs_period_us", 1),  # The same on older kernels.
    ],
)
def test_a_quota_limits_the_cores(quota, most_cores):
    if not shutil.which("unshare") or subprocess.run([*PRIVATELY, EMPTY_GROUPS], capture_output=True).returncode:
        pytest.skip("no mount namespaces here")
    script = f'{EMPTY_GROUPS}; {quota}; exec "$@"'
    counted = subprocess.check_output([*PRIVATELY, script, "sh", sys.executable, "-c", COUNT])
    assert int(counted) == min(most_cores, len(os.sched_getaffinity(0)))
