"""When the room changed under a comparison, by its baseline and by what its searches noticed.

Up to 1% of searches raise a false alarm, and a comparison has many. So a search's alarm counts
only if the baseline bears it out, or if more searches raised one than chance explains.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from ma_hil.campaign.comparison.folder import Trial
from ma_hil.channel.change import Change, change
from ma_hil.files.units import format_duration
from ma_hil.platform import Measurement

Check: TypeAlias = dict[str, Any]
_OF_A_SEARCH, _ALLOWED = 0.01, 0.003  # false alarms; the second is for each of the two rules
_ASTRAY = 0.02  # of the usual amplitude: what an error of a 200th of a wavelength does


def timeline(trials: Sequence[Trial], one_room: bool) -> list[list[Check]]:
    """The checks of the baseline in each room. Rig time counts from the first trial in it."""
    rooms, since_s = [], 0.0
    for trial in trials:
        rooms.append(
            [
                check | {"trial": trial["trial"], "rig_time_s": since_s + check["rig_time_s"]}
                for check in trial["checks"]
            ]
        )
        since_s += trial["rig_time_s"] * one_room
    rooms = [[check for room in rooms for check in room]] if one_room else rooms
    return [room for room in rooms if room]


def changes(trials: Sequence[Trial], one_room: bool) -> list[dict[str, Any]]:
    from scipy.special import bdtrc  # slow to import

    searches = sum(len(trial["searches"]) for trial in trials)
    alarms = sum(bool(check["alarms"]) for trial in trials for check in trial["checks"])
    too_many = alarms and bdtrc(alarms - 1, searches, _OF_A_SEARCH) < _ALLOWED
    doubt = 1.0 if too_many else _ALLOWED / (_OF_A_SEARCH * max(searches, 1))
    return [found for room in timeline(trials, one_room) for found in _changes(room, doubt)]


def _changes(checks: list[Check], doubt: float) -> Iterator[dict[str, Any]]:
    """Each is held against the first since the last change, so that slow drift shows too.

    An alarm counts if noise alone moves the baseline that far with a chance of at most `doubt`.
    """
    # All are of one pose. Its scatter tells the noise where the rig does not, or tells too little.
    scatter = float(np.mean([check["scatter"] for check in checks]))
    # In a fade, a stage that does not quite return changes much of the little that is there.
    astray = _ASTRAY**2 * max(float(np.mean([check["usual_power"] for check in checks])), 0.0)

    def merged(check: Check) -> Measurement:
        variance = max(scatter, check["estimate_variance"]) / check["count"] + astray
        channel = check["channel"] and np.array(check["channel"]) @ [1, 1j]
        return Measurement(channel, power=check["power"], noise_power=0, estimate_variance=variance)

    first = last = checks[0]
    for check in checks[1:]:
        before, now = merged(last), merged(check)
        step, whole = _change(before, now), _change(merged(first), now)
        if check["alarms"] and (whole.moved or _chance(before, now) <= doubt):
            for ago_s in check["alarms"]:
                since_s, until_s = (check["rig_time_s"] - each for each in ago_s)
                yield _told(since_s, until_s, check["trial"], check, step)
            first = check
        elif whole.moved:
            since, found = (last, step) if step.moved else (first, whole)
            yield _told(since["rig_time_s"], check["rig_time_s"], since["trial"], check, found)
            first = check
        last = check


def _change(then: Measurement, now: Measurement) -> Change:
    """A phase that all antennas share may be a cable's or the radio's, and changes no rate."""
    if then.channel is not None and now.channel is not None:
        turn = np.exp(1j * np.angle((then.channel * now.channel.conj()).sum(axis=0)))
        variance = now.estimate_variance
        now = Measurement(
            now.channel * turn, power=now.power, noise_power=0, estimate_variance=variance
        )
    return change(then, now, coherent=True)


def _chance(then: Measurement, now: Measurement) -> float:
    from scipy.special import chdtrc

    apart = np.sqrt(abs(now.power)) - np.sqrt(abs(then.power))
    variance = (then.estimate_variance + now.estimate_variance) / 2
    return float(chdtrc(apart.size, (apart**2).sum() / (variance or 1.0)))


def _told(since_s: float, until_s: float, trial: int, seen: Check, found: Change) -> dict[str, Any]:
    since, until = format_duration(since_s), format_duration(until_s)
    when = f"at about {since}" if since == until else f"between {since} and {until}"
    where = f"trial {trial}" if trial == seen["trial"] else f"trials {trial} to {seen['trial']}"
    time_s = seen["time_s"] and seen["time_s"] - (seen["rig_time_s"] - until_s)
    if time_s:
        where += time.strftime(", by %Y-%m-%d %H:%M", time.localtime(time_s))
    return {
        "rig_time_s": round((since_s + until_s) / 2, 6),
        "earliest_s": round(since_s, 6),
        "latest_s": round(until_s, 6),
        "time_s": time_s,
        "trial": seen["trial"],
        "power_db": found.power_db,
        "text": f"the room changed {when} of rig time ({where}); "
        f"the baseline's power moved by {found.power_db:+z.1f} dB",
    }
