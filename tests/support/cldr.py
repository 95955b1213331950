"""Derive data/cldr.toml and countries.toml. To write them again: `python tests/support/cldr.py`.

Loading every locale takes seconds, which no run should pay.
"""

import re
import textwrap
from collections import Counter, defaultdict
from datetime import date
from difflib import get_close_matches

from babel import Locale, localedata
from babel.core import get_global
from babel.languages import get_official_languages
from babel.numbers import get_territory_currencies

from sme_impact import data
from sme_impact.transforms.validation.words import header_key

HEADING = """\
# Written by tests/support/cldr.py: do not edit. It is derived from the Unicode CLDR, as Babel has
# it. Copyright Unicode, Inc., under the Unicode License v3 (https://www.unicode.org/license.txt).
"""
# The EU's own codes, and names that CLDR gives in another form.
USUAL = {
    "GR": ["el"],
    "GB": ["uk", "greatbritain"],
    "CZ": ["czechrepublic", "republiquetcheque"],
    "NL": ["thenetherlands"],
    "SK": ["slovakrepublic"],
    "TR": ["turkey"],
    "US": ["unitedstatesofamerica"],
    "HK": ["hongkong"],
}
NO_COUNTRY = re.compile("AA|EU|Q[M-Z]|X[^K]|ZZ")  # Codes for private use.


def languages(territory):
    return get_official_languages(territory, regional=True, de_facto=True)


def multipliers():
    """By power of ten, its words in every official language. A lone letter says too little."""
    official = {
        each.split("_")[0]
        for territory in get_global("territory_languages")
        for each in languages(territory)
    }
    found = defaultdict(set)
    for name in localedata.locale_identifiers():
        if name.split("_")[0] not in official:
            continue
        for plurals in Locale.parse(name).compact_decimal_formats.values():
            for size, form in (each for sizes in plurals.values() for each in sizes.items()):
                pattern = form.pattern.split(";")[0]
                word = re.sub("[0'\u200e\u200f]", "", pattern).strip().lower()
                power = len(size) - pattern.count("0")
                is_word = len(word.split()) == 1 and not re.fullmatch(r"[a-ԯ]\.?", word)
                if is_word and "0" in pattern and power <= 12:
                    found[str(power)].add(word.rstrip("."))
    return dict(sorted(found.items(), key=lambda each: int(each[0])))


def currencies():
    """By ISO 4217 code. The usual ones have their noun, in English and in their own language."""
    found = {}
    for territory in sorted(get_global("territory_currencies")):
        for code in get_territory_currencies(territory, date(2020, 1, 1), date(2026, 1, 1)):
            words = found.setdefault(code, set())
            if code in data.load("currencies"):
                nouns = {name.split()[-1] for name in names(code, Locale("en"))}
                own = filter(localedata.exists, get_official_languages(territory)[:1])
                native = " ".join(name for each in own for name in names(code, Locale(each)))
                words |= nouns | {word for word in native.split() if is_like(word, nouns)}
    return {code: {w for w in map(header_key, found[code]) if len(w) > 4} for code in sorted(found)}


def is_like(word, nouns):
    return bool(get_close_matches(header_key(word), nouns, cutoff=0.6))


def names(code, locale):
    plurals = locale._data["currency_names_plural"].get(code, {})
    return [name.lower() for name in (locale.currencies.get(code), *plurals.values()) if name]


def derived():
    lines = [HEADING]
    for table, entries in {"powers": multipliers(), "currencies": currencies()}.items():
        lines.append(f"[{table}]")
        for key, words in entries.items():
            listed = ", ".join(f'"{word}"' for word in sorted(words))
            entry = f"{key} = [{listed}]"
            lines += textwrap.wrap(entry, 100, subsequent_indent="  ", break_on_hyphens=False)
        lines.append("")
    return "\n".join(lines)


def countries():
    """By its two letters: a country's other codes, and its names in the languages that we read."""
    aliases = get_global("territory_aliases")
    locales = [Locale(each) for each in ("en", "fr", "de", "it", "es", "nl")]
    spelt = defaultdict(set)
    for alias, (code, *successors) in aliases.items():
        if not successors and len(alias) == 3:
            spelt[code].add(alias.lower())
    for code in list(spelt):
        spelt[code] |= {header_key(each.territories.get(code, "")) for each in locales}
    for code, names in USUAL.items():
        spelt[code] |= set(names)
    uses = Counter(name for names in spelt.values() for name in names)
    lines = (
        f'{code} = "{" ".join(sorted(name for name in names if name and uses[name] == 1))}"\n'
        for code, names in sorted(spelt.items())
        if code.isalpha() and not NO_COUNTRY.fullmatch(code)
    )
    return "".join([HEADING, "\n", *lines])


if __name__ == "__main__":
    (data.DATA / "cldr.toml").write_text(derived(), encoding="utf-8")
    (data.DATA / "countries.toml").write_text(countries(), encoding="utf-8")
