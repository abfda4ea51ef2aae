"""Pick some of a campaign's users."""

from collections.abc import Sequence

from ma_hil.errors import InputError, suggest

Names = str | int | Sequence[str | int]


def user_numbers(names: list[str], wanted: Names) -> list[int]:
    """From 0, for a count or for names."""
    if isinstance(wanted, int):
        if not 1 <= wanted <= len(names):
            raise InputError(f"{wanted} users are asked for, and the campaign has {len(names)}")
        wanted = names[:wanted]
    if isinstance(wanted, str) and wanted not in names:
        wanted = [name.strip() for name in wanted.split(",") if name.strip()]
    given = [str(name) for name in ([wanted] if isinstance(wanted, str) else wanted)]
    for name in given or [""]:
        if name not in names:
            raise InputError(f"there is no user {name!r}. {suggest(name, names)}")
    return [names.index(name) for name in dict.fromkeys(given)]
