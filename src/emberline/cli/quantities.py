"""Money, energy, fractions and spans of time, as people type them."""

import re
from contextlib import suppress
from decimal import Decimal

from emberline.errors import InputError

_POWERS = {  # of ten, in millions of dollars
    **dict.fromkeys(("k", "thousand"), -3),
    **dict.fromkeys(("m", "mm", "mn", "million", "millions"), 0),
    **dict.fromkeys(("b", "bn", "billion", "billions"), 3),
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_NUMBER = r"(?:(?:[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d*|0)(?:\.\d*)?|\.\d+)"
_MONEY = re.compile(rf"(\$?)\s*({_NUMBER})\s*({'|'.join(_POWERS)})?")
_SPAN = rf"(\d+(?:\.\d+)?|\.\d+)\s*({'|'.join(_SECONDS)})(?![a-z])\s*"


def millions(text: str, flag: str = "--budget") -> float:
    """A bare number is in millions. So is one after a dollar sign, unless it runs to millions itself."""
    with suppress(ValueError):
        return float(text)
    found = _MONEY.fullmatch(text.strip().lower())
    if found is None:
        raise InputError(
            f"{flag}: {text!r} is not an amount of money. Write 500 for 500 million dollars, or 1,000 or "
            "1.5B. Put a dollar sign in single quotes, as '$500M', or the shell takes the first digit away."
        )
    sign, digits, unit = found.groups()
    amount = Decimal(digits.replace(",", ""))
    return float(amount.scaleb(_POWERS[unit] if unit else -6 if sign and amount >= 10**6 else 0))


def budget_list(text: str) -> tuple[list[float], str | None]:
    """The amounts, and a warning if they could be read in another way.

    A comma separates budgets, unless a number could not start as the next does: 1,000 is one budget.
    Where there are semicolons, only they separate.
    """
    if ";" in text:
        return [millions(part, "--budgets") for part in text.split(";") if part.strip()], None
    parts = [part.strip() for part in re.split(r",(?!0\d\d(?!\d))", text) if part.strip()]
    if not parts:
        raise InputError("--budgets is empty. Give a list with commas between its items.")
    amounts = [millions(part, "--budgets") for part in parts]
    ambiguous = re.search(r"(?<![\d.])(?:[1-9]|(?<=\$)\d{2,3}),[1-9]\d\d(?!\d)[a-z]*", text, re.IGNORECASE)
    if ambiguous is None:
        return amounts, None
    remedy = f"For one budget, write {ambiguous[0].replace(',', '')}, or put semicolons between the budgets."
    if "$" in text or any("," in part for part in parts) or ambiguous[0][-1].isalpha():
        raise InputError(f"--budgets: {ambiguous[0]} could be one budget or two. {remedy}")
    return amounts, f"--budgets: {ambiguous[0]} is read as two budgets. {remedy}"


def fraction(text: str, flag: str = "--gap") -> float:
    digits = text.strip()
    with suppress(ValueError, ArithmeticError):
        return float(Decimal(digits[:-1]).scaleb(-2) if digits.endswith("%") else digits)
    raise InputError(f"{flag}: {text!r} is not a number. Write it as 0.01 or as 1%.")


def energy(text: str) -> float:
    amount = text.strip().lower()
    with suppress(ValueError):
        return float(amount)
    if found := re.fullmatch(rf"({_NUMBER})\s*(kwh|mwh|gwh)?", amount):
        return float(Decimal(found[1].replace(",", "")).scaleb({"kwh": -3, "gwh": 3}.get(found[2], 0)))
    raise InputError(f"--absolute-gap: {text!r} is not an amount of shed. Write it as 50, 1,000 or 50MWh.")


def seconds(text: str) -> float:
    span = text.strip().lower()
    with suppress(ValueError):
        return float(span.replace(",", "") if re.fullmatch(_NUMBER, span) else span)
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", span):
        return 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if re.fullmatch(f"(?:{_SPAN})+", span):
        return sum(float(count) * _SECONDS[unit] for count, unit in re.findall(_SPAN, span))
    raise InputError(
        f"--time-limit: {text!r} is not a span of time. Write it as 600, 90s, 10m, 1h30m or 1:30:00."
    )
