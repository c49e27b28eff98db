"""Which notice comes first, and how much of it the operator is told."""

import re
from collections.abc import Iterable

from gadgets.core.messages import Alert, Incomplete, Notice
from gadgets.core.registry import gadget_names, gadget_type

_DOTTED = re.compile(r"(?<![\w./-])([a-z]\w*)\.([a-z]\w*)")
_ASIDE = re.compile(r" \([^()]*\)")
_CLAUSE_END = re.compile(r"(?<=[.;:]) ")


def gravest_first(notices: Iterable[Notice]) -> list[Notice]:
    """By severity, and then: faults of the acquisition, what follows from them, assumptions."""
    return sorted(notices, key=lambda notice: (-notice.severity, _remoteness(notice)))


def _remoteness(notice: Notice) -> int:
    """A notice of an assumption says "assumes", or another form of the word."""
    if isinstance(notice, Alert | Incomplete):
        return 0
    return 2 if "assum" in notice.text else 1


def each_fault_once(notices: Iterable[Notice]) -> list[Notice]:
    """`gravest_first`, but of the alerts of one kind only the gravest and, of those, the last."""
    kept: dict[str, Notice] = {}
    for notice in gravest_first(notices):
        # Each alert about a coil is about another element.
        fault = notice.kind if isinstance(notice, Alert) and notice.kind != "coil" else notice.text
        if notice.severity >= kept.get(fault, notice).severity:
            kept[fault] = notice
    return list(kept.values())


def for_operator(text: str) -> str:
    """`text` without the brackets and later clauses that name a setting, as `basis.te_ms`.

    Nobody at the console can act on those. Going by the words serves every notice alike, also one
    from a plug-in or a recording, which has nothing but its text.
    """
    if not _names_setting(text):
        return text
    text = _ASIDE.sub(lambda aside: "" if _names_setting(aside[0]) else aside[0], text)
    first, *rest = _CLAUSE_END.split(text)
    kept = [first]
    for clause in rest:
        if not _names_setting(clause):
            kept.append(clause)
        elif clause.endswith("."):
            kept[-1] = kept[-1].rstrip(".;:") + "."
    return " ".join(kept)


def _names_setting(text: str) -> bool:
    """A file such as `reference.nii` is none."""
    named = ((name, key) for name, key in _DOTTED.findall(text) if name in gadget_names())
    return any(
        (kind := gadget_type(name)) and key in kind.settings_type.model_fields
        for name, key in named
    )
