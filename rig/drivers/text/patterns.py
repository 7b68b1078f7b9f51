"""Finding a number in a line. Anything doubtful is not a match."""

import re
from collections.abc import Callable

from rig.config.channels import Channel

Parser = Callable[[str], float | None]

# Arduino prints nan, inf and ovf where it has no number.
_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?|nan|inf|ovf)"
_SEPARATOR = r"\s*[,;]\s*|\s+"
# Part of a number, as from 23,4 or 2?.4, is a wrong number. Â° is UTF-8's degree sign.
_UNIT_AND_END = r"[a-z%/Â°]*(?:$|[\s;|)}\]]|,(?!\d))"
_FLAGS = re.ASCII | re.IGNORECASE


def numbers_in(line: str) -> list[float]:
    """The numbers of a line that holds nothing else."""
    fields = re.split(_SEPARATOR, line.rstrip(",;"))
    if all(re.fullmatch(_NUMBER, field, _FLAGS) for field in fields):
        return [_to_float(field) for field in fields]
    return []


def whole_line(template: str) -> Parser:
    """For a template such as 'OK {value}'. One with no {value} gives 0 where it matches."""
    parts = (r"\s*".join(map(re.escape, part.split())) for part in template.split("{value}", 1))
    pattern = re.compile(rf"\s*({_NUMBER})\s*".join(parts), _FLAGS)

    def parse(line: str) -> float | None:
        match = pattern.fullmatch(line)
        return match and _to_float(match[1] if pattern.groups else "0")

    return parse


def labelled(label: str) -> Parser:
    pattern = re.compile(
        rf'(?<![\w.]){re.escape(label)}"?(?:\s*[:=]\s*|\s+)((?>{_NUMBER})){_UNIT_AND_END}', _FLAGS
    )
    return lambda line: (match := pattern.search(line)) and _to_float(match[1])


def positional(position: int) -> Parser:
    return lambda line: found[position - 1] if len(found := numbers_in(line)) >= position else None


def parser_for(channel: Channel) -> Parser:
    if channel.field is None:
        return whole_line(channel.reply or "{value}")
    return positional(int(channel.field)) if channel.field.isdigit() else labelled(channel.field)


def format_number(raw: float, decimals: int) -> str:
    text = f"{raw:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def _to_float(text: str) -> float:
    return float(text.lower().replace("ovf", "nan"))
