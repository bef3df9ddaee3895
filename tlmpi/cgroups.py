"""The limits of Linux control groups, versions 1 and 2, by which jobs and containers are held."""

import math
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# The file with the limit, that with the use, and the prefix of memory.stat's keys for whole trees.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def cpu_quota() -> float:
    """The cores' worth of time that the tightest of this process's groups may use."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        words = _words(group / "cpu.max") or [
            *_words(group / "cpu.cfs_quota_us"),
            *_words(group / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and all(map(str.isdigit, words)):  # no quota reads "max" or -1
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def memory_limits() -> dict[str, tuple[int, int]]:
    """(limit, bytes in use) for each of this process's groups that has a limit.

    Cached files are not in use, as the system drops them when memory is short.
    """
    limits = {}
    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if 0 < (limit := _number(group / limit_file)) < 2**62:
                words = _words(group / "memory.stat")
                counts = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(counts.get(f"{prefix}{age}active_file", 0)) for age in ("", "in"))
                limits[str(group)] = limit, max(0, _number(group / use_file) - cached)
    return limits


def tracks_a_step() -> bool:
    """Whether SLURM's proctrack/cgroup holds this process. In version 1 it uses the freezer."""
    return any(group.name.startswith("step_") for group in _groups("freezer"))


def _groups(controller: str) -> list[Path]:
    """The folders of the groups that hold this process, and of all above them."""
    folders = []
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = ROOT / (controllers if (ROOT / controllers).exists() else controller)
            folders += [top.joinpath(*one.parts[1:]) for one in (Path(group), *Path(group).parents)]
    return folders


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _number(file: Path) -> int:
    text = _text(file).strip()
    return int(text) if text.isdigit() else 0
