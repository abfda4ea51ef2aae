"""Which line of this capture belongs to which of the tones known from earlier ones."""

from bisect import bisect

from ma_hil.channel.pilots.lines import Line, Tone
from ma_hil.channel.pilots.survey import APART


def common_shift(tones: list[Tone], lines: list[Line], within: float) -> float:
    """How far all tones have moved together, as they do when the receiver's clock jumps."""
    lately = [tone for tone in tones if not (tone.missed or tone.product)]
    shifts = [line.at - tone.at for tone in lately for line in lines]
    shifts = sorted((shift for shift in shifts if abs(shift) <= within), key=abs)

    def explained(shift: float) -> int:
        return sum(abs(other - shift) < 0.7 for other in shifts)

    best = max(shifts, key=explained, default=0.0)
    return best if explained(best) > max(explained(0.0), 1) else 0.0


def pairs(
    own: Tone | None, others: list[Tone], lines: list[Line], gate: float, jump: float
) -> dict[Tone, Line]:
    """A tone may have crept by `gate` bins or, if it keeps its level, have leapt by `jump`."""
    around = sorted(abs(line.at - own.at) for line in lines) if own else []
    present, choices = bisect(around, gate), bisect(around, 2 * jump)
    costs = []
    for tone in [own, *others] if own else others:
        steady = tone is not own and tone.seen > 1 and not tone.varied
        reach = 2 if tone.missed > 1 and tone is not own else gate
        for line in lines:
            if (away := abs(line.at - tone.at)) > jump:
                continue
            # The pilot may jump to where some faint line once was.
            outgrown = tone.foreign and not present and line.size.max() > 10 * tone.top
            like = steady and not tone.missed and line.is_like(tone.line.size, 0.5)
            # First, if that leaves another line for the pilot, or this one is unlike it.
            if like and own and (choices > 1 or not line.is_like(own.line.size, 1)):
                costs.append((-1 / (1 + away), tone, line))
            elif like or (away <= reach and not outgrown):
                costs.append((away + (steady and not like), tone, line))
    given: dict[Tone, Line] = {}
    for _, tone, line in sorted(costs, key=lambda cost: cost[0]):
        if tone not in given and line not in given.values():
            given[tone] = line
    return given


def have_merged(own: Tone, tone: Tone, given: dict[Tone, Line]) -> bool:
    """Whether a tone that matters has come so close to the pilot that only one line is left."""
    if tone.streak < 2 or tone.top < 0.03 * own.line.size.max():
        return False
    if own in given:
        return tone not in given and abs(given[own].at - tone.at) < APART + 1.5
    return tone in given and abs(given[tone].at - own.at) < APART
