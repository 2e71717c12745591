"""Times and durations as users write them. Inside the program a time is a naive datetime in UTC."""

import re
from datetime import UTC, date, datetime, timedelta

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_NUMBER = r"(\d{1,6}(?:\.\d+)?)"
_ISO_DURATION = re.compile(
    rf"p(?=.)(?:{_NUMBER}w)?(?:{_NUMBER}d)?(?:t(?=.)(?:{_NUMBER}h)?(?:{_NUMBER}m)?(?:{_NUMBER}s)?)?"
)


def parse_time(value: object) -> datetime:
    """Read 2026-01-15T06:00Z, 2026-01-15T06 or 2026011506, or take a datetime. No offset means UTC."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip().upper()
    if re.fullmatch(r"\d{10}(\d\d){0,2}Z?", text):
        text = f"{text[:8]}T{text[8:]}"
    try:
        time = datetime.fromisoformat(text.removesuffix("UTC").strip())
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    except (ValueError, OverflowError):
        raise ValueError(f"{value!r} is not a time; write it like 2026-01-15T06:00Z or 2026011506") from None


def parse_duration(value: object) -> timedelta:
    """Read 6h, 30min or 1d, or ISO 8601 such as PT6H. Months and years have no fixed length, and are refused."""
    if isinstance(value, timedelta):
        return value
    text = str(value).strip().lower()
    if text == "0":
        return timedelta(0)
    if match := re.fullmatch(rf"{_NUMBER} ?(s|min|m|h|d)", text):
        return timedelta(seconds=float(match[1]) * _SECONDS[match[2]])
    if match := _ISO_DURATION.fullmatch(text):
        weeks, days, hours, minutes, seconds = map(float, match.groups("0"))
        return timedelta(weeks=weeks, days=days, hours=hours, minutes=minutes, seconds=seconds)
    raise ValueError(f"{value!r} is not a duration; write it like 6h, 30min, 1d or PT6H")


def format_time(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}Z"


def format_duration(duration: timedelta) -> str:
    seconds = round(duration.total_seconds())
    return f"{seconds}s" if seconds % 3600 else f"{seconds // 3600}h"
