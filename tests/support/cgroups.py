"""The files in which Linux tells a process of its memory, made up in a folder."""

from pathlib import Path

VARIABLE = "STARCLEAN_TEST_SYSTEM_ROOT"  # for a forked process
MB = 1 << 20
UNIFIED = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


class System:
    def __init__(self, root, cgroup="0::/system.slice/starclean.service", mounts=(UNIFIED,)):
        self.root = Path(root)
        self.write("proc/self", cgroup=cgroup, mountinfo="\n".join(mounts))
        self.machine(8000, 6000)

    def write(self, folder, **files):
        (folder := self.root / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / "draft").write_text(f"{text}\n")
            (folder / "draft").replace(folder / name.replace("memory_", "memory.", 1))

    def machine(self, total, available, swap=0):
        figures = {"MemTotal": total, "MemFree": 1, "MemAvailable": available, "SwapFree": swap}
        self.write("proc", meminfo="\n".join(f"{k}:{v << 10:12} kB" for k, v in figures.items()))

    def limit(self, most, taken, *, high=None, cached=0, path="system.slice/starclean.service"):
        """In MB. Half of what is taken is on a tmpfs, which `file` includes."""
        stat = {"anon": taken // 2, "file": cached + taken // 2, "shmem": taken // 2}
        stat |= {"inactive_file": cached // 2, "active_file": cached // 2, "slab_reclaimable": 0}
        self.write(
            f"sys/fs/cgroup/{path}",
            memory_stat="\n".join(f"{name} {size * MB}" for name, size in stat.items()),
            memory_current=(taken + cached) * MB,
            memory_high=high * MB if high else "max",
            memory_max=most * MB if most else "max",
        )
