"""A line of G-code as GRBL reads it, with GRBL's error numbers."""

import re

_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))?")
_GROUPS = {
    "motion": (0, 1),
    "once": (4, 10, 53, 92),
    "plane": (17,),
    "units": (20, 21),
    "system": (54,),
    "distance": (90, 91),
    "feed": (94,),
}


class Rejected(Exception):
    def __init__(self, number: int) -> None:
        self.number = number


def significant(line: str) -> str:
    return re.sub(r"\(.*?(\)|$)|;.*|[\x00- ]", "", line).upper()


def parse(code: str, letters: str) -> tuple[dict[str, int], dict[str, float]]:
    """The G commands by modal group, and the other words by letter."""
    commands: dict[str, int] = {}
    values: dict[str, float] = {}
    at = 0
    while at < len(code):
        if not (word := _WORD.match(code, at)):
            raise Rejected(1)
        if word[2] is None:
            raise Rejected(2)
        letter, value, at = word[1], float(word[2]), word.end()
        if letter == "G":
            group = next((name for name, members in _GROUPS.items() if value in members), None)
            if group is None or group in commands:
                raise Rejected(20 if group is None else 24 if group == "motion" else 21)
            commands[group] = int(value)
        elif letter == "M" and value in (3, 4, 5, 8, 9):
            continue  # spindle and coolant: outputs that move nothing
        elif letter not in letters + "FLP":
            raise Rejected(23 if letter == "M" and value > 255 else 20)
        elif letter in values:
            raise Rejected(25)
        elif value < 0 and letter not in letters:
            raise Rejected(4)
        else:
            values[letter] = value
    return commands, values
