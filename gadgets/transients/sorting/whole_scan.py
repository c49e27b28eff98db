"""Checks on the readouts of a scan as a whole."""

from collections import Counter
from collections.abc import Iterator, Mapping

from gadgets.core.errors import InputError
from gadgets.core.messages import Notice, Role, Severity


def require_transients(counts: Counter[Role], dropped: Counter[Role], told_by_size: int) -> None:
    """Refuse a scan without a suppressed transient, and say what it holds instead."""
    if counts[Role.SUPPRESSED]:
        return
    seen = ", ".join(f"{count} {role}" for role, count in (counts + dropped).items())
    text = f"The scan has no water-suppressed transients (readouts: {seen or 'none'})."
    if counts[Role.WATER]:
        text += " A water reference is used together with its suppressed scan (--water)."
    if told_by_size:
        text += " If the water was suppressed after all, set sort.unflagged=suppressed."
    raise InputError(text)


def uncertain_water(waters: list[int], transients: set[int]) -> Iterator[Notice]:
    """Water whose counters go on from the transients' may be transients with failed suppression.

    Sequences that end with references take up to eight, so only a longer run is a warning.
    """
    if min(waters) > 0 and max(waters) not in transients:
        yield Notice(
            f"The only water reference is {len(waters)} readout(s) that are numbered as "
            "transients and were told by their size. If water suppression failed instead, the "
            "mM are too high: set sort.unflagged=suppressed.",
            Severity.WARN if len(waters) > max(8, max(waters) - min(waters)) else Severity.NOTE,
        )


def unexplained_counters(
    counters: Mapping[str, int], explained: tuple[str | None, ...], profile: str
) -> Iterator[Notice]:
    """A second counter with two or four values looks like edit states, unknown to the profile."""
    for name, values in counters.items():
        if len(counters) > 1 and values in (2, 4) and name not in explained:
            yield Notice(
                f"The counter `{name}` takes {values} values, which the profile {profile} does "
                "not explain; they are averaged together. If they are edit states, choose another "
                "sort.profile.",
                Severity.NOTE if name == "repetition" else Severity.WARN,
            )
