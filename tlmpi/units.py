"""Durations and sizes, as people write and read them."""

import re

from tlmpi.errors import TlmpiError

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_PART = r"(\d+\.?\d*|\.\d+)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)\s*"


def parse_duration(text: str) -> float:
    """Seconds, from 30s, 10m, 1h30m or SLURM's forms, in which a bare number is minutes."""
    text = text.strip().lower()
    if re.fullmatch(f"({_PART})+", text):
        return sum(float(number) * _SECONDS[unit[0]] for number, unit in re.findall(_PART, text))
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        days, fields = match[1], [int(field) for field in match[2].split(":")]
        units = (3600, 60, 1) if days or len(fields) == 3 else (60, 1)
        return 86400 * int(days or 0) + sum(
            n * unit for n, unit in zip(fields, units, strict=False)
        )
    raise TlmpiError(
        f"{text!r} is not a duration; write 30s, 10m or 2h, or as SLURM does: minutes, "
        "minutes:seconds, hours:minutes:seconds or days-hours:minutes:seconds"
    )


def positive_duration(text: str) -> float:
    if (seconds := parse_duration(text)) <= 0:
        raise TlmpiError(f"{text} is no time at all; give a duration such as 10m")
    return seconds


def show_duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 2)):
        if seconds >= least * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def show_bytes(size: float) -> str:
    for unit, factor in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= 0.9995 * factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size / 1e3:.0f} kB"
