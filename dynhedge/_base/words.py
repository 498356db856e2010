"""Counts and lists, written as a sentence has them."""

from collections.abc import Iterable


def counted(count: float, noun: str, plural: str = "") -> str:
    """Return a count with its noun, as in "1 year" and "2,000 members".

    The `plural` is needed only where it is not the noun with an s.
    """
    if count != 1:
        noun = plural if plural else f"{noun}s"
    return f"{count:,.10g} {noun}"


def joined(items: Iterable[object], most: int = 5) -> str:
    """Return the items as a list in words, as in "a, b and c".

    A list of more than `most` items names the first few and counts the rest: "a, b and 7 more".
    """
    names = [str(item) for item in items]
    if not names:
        return ""
    if len(names) > most:
        named = most - 1
        names = [*names[:named], f"{len(names) - named:,} more"]

    all_but_last = ", ".join(names[:-1])
    last = names[-1]
    if all_but_last and last:
        return f"{all_but_last} and {last}"
    return all_but_last + last


def sentence(text: str) -> str:
    """Return a warning or another clause as a sentence, with a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:]}."
