import builtins
import io
import os
import sys

import pytest

from actorq.engines.run import cores


@pytest.mark.skipif(sys.platform != "linux", reason="needs control groups")
@pytest.mark.parametrize(("quota", "expected"), [("300000 100000", 3), ("max 100000", 16)])
def test_a_containers_cpu_quota_limits_the_cores(monkeypatch, quota, expected):
    limit, exists, real_open = "/sys/fs/cgroup/cpu.max", os.path.exists, open

    def opening(path, *args, **kwargs):
        return io.StringIO(quota) if path == limit else real_open(path, *args, **kwargs)

    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(16)))
    monkeypatch.setattr(os.path, "exists", lambda path: path == limit or exists(path))
    monkeypatch.setattr(builtins, "open", opening)
    assert cores() == expected
