"""What publishers' words mean: labels of ages, years and sexes, quantities and units."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from dynhedge._base import limits
from dynhedge.data._sheet import is_total, normalised, unmarked

# --------------------------------------------------------------------------------------------------
# What the labels of ages, years and sexes mean, as publishers write them.

_BIRTH = r"(birth ?(year|cohort)|years? of birth|yob|(birth )?cohort( year)?|birth|geboortejaar)"
AGE_HEADING = re.compile(
    r"(ages?|agegrp|leeftijd|al[td]er|edad|eta|idades?|wiek"
    r"|(exact|attained|att\.?|issue|single.year) ages?)\b.*|[(\[]?[xy][)\]]?"
)
YEAR_HEADING = re.compile(
    rf"(calendar )?(years?|yr|t|time( period)?|period|ref date"
    rf"|perioden?|periodo|jaar|jahr|annee|ano|anno)|{_BIRTH}"
)
BIRTH_HEADING = re.compile(_BIRTH)
SEX_HEADING = re.compile(r"sex|gender|geslacht|geschlecht|sexe|sexo")

_SEXES = {
    "total": r"totals?|totaal|both( sexes)?|all|unisex|persons|t|totaal mannen en vrouwen"
    r"|ambos sexos",
    "female": r"females?|wom[ae]n|vrouw(en)?|frau(en)?|weiblich(e[nrs]?)?|femmes?|fem[ie]nin[eo]?"
    r"|mujer(es)?|mulher(es)?|femmin(e|ile)|donne|kvinnor|kvinder|kvinner|naiset|kobiety|zeny|f|v",
    "male": r"males?|m[ae]n|mannen|mae?nner|mae?nnlich(e[nrs]?)?|hommes?|masculin[eo]?|hombres?"
    r"|varones|home(m|ns)|maschi(le)?|uomini|menn|m(æ|ae)nd|miehet|mezczyzni|muzi|m",
}
_MAN_AMONG = {"fm": "m", "mv": "m", "mw": "m", "km": "m", "fh": "h", "hm": "h"}
_JOINED = re.compile(r"(?<=[a-z])(?=Male|Female)|(?<=[Mm]ale)(?=[A-Z])")  # as in qxMale
SEXES = tuple(reversed(_SEXES))

_YEARS = r" ?(?:y|yrs?|years?|jaar|jahre?|ans?|anos?|ann[io]|ar|lata?|let)?"
_OLDER = (
    r" ?\+| plus| (?:and|or|of|en|und|et|ou|[eoy]|og|och) "
    r"(?:over|older|above|more|up|ouder|mehr|alter|plus|mai?s|piu|oltre)"
)
_AGE = re.compile(
    rf"(?:age ?|[xy']|<= ?|≤ ?|(?P<from>>=? ?|≥ ?|y ge))?(?P<age>\d{{1,3}})(?:[.,]0+)?"
    rf" ?(?P<plus>\+)?{_YEARS}(?P<older>(?:{_OLDER}){_YEARS})?"
)
_INFANTS = re.compile(rf"(y lt|< ?|under |less than )1{_YEARS}")
_NO_AGE = re.compile(r"y open|unk(nown)?|not stated|open.ended age class")
_SPAN = re.compile(r"[\[y]?(\d+) ?(?:[-–—/]|to|tot|bis|(?<=\d), ) ?(\d+)\)?" + _YEARS)
_YEAR = re.compile(r"(?:year ?|[xy']?)([12])[ ,.'’]?(\d{3})(?:[.,]0+)?(?: ?[efpr]|[-+−–])?")


def bare(label: str) -> str:
    """Unmarked; and of a code with its name, such as "M:Males", the code."""
    return unmarked(label).partition(":")[0].strip()


@lru_cache(maxsize=4096)
def sex_of(label: str) -> str | None:
    return next((sex for sex, words in _SEXES.items() if re.fullmatch(words, bare(label))), None)


def sex_in(title: str) -> str | None:
    """The one sex that some text names."""
    text = normalised(_JOINED.sub(" ", title)).replace("totaal mannen en vrouwen", "unisex")
    words = [w for w in re.findall(r"[a-zæ]{3,}", text) if w not in ("all", "persons", "man")]
    words += re.findall(r"\b(?:sexe?|gender) ?[:=] ?([mf])\b(?![,/])", text)
    found = {sex for word in words if (sex := sex_of(word))}
    found = found - {"total"} or found
    return found.pop() if len(found) == 1 else None


def sexes_by_letter(letters: Iterable[str]) -> dict[str, str]:
    """What a pair of initials means. Beside H, for hombres, M is for women."""
    pair = "".join(sorted({*letters} - {"t"}))
    sexes = {letter: "male" if letter == _MAN_AMONG.get(pair) else "female" for letter in pair}
    return sexes | {"t": "total"} if pair in _MAN_AMONG else {}


def country_in(title: list[str]) -> str | None:
    """The country that an HMD title starts with."""
    found = re.match(r"(?:The )?(.+?),? (Deaths|Exposure to risk) \(period", " ".join(title))
    return found[1] if found else None


# The HMD's releases differ in how they write these.
_OTHER_SPELLINGS = {
    "usa": "unitedstates",
    "unitedstatesofamerica": "unitedstates",
    "uk": "unitedkingdom",
    "czechia": "czechrepublic",
    "republicofkorea": "southkorea",
}


def is_same_country(one: str, other: str) -> bool:
    """Whether two HMD titles name one population, however they spell it."""

    def plain(name: str) -> str:
        name = re.sub(r"\b(the|and|total|population)\b", "", name.lower())
        letters = re.sub(r"[^a-z]", "", name)
        return _OTHER_SPELLINGS.get(letters, letters)

    return plain(one) == plain(other)


@lru_cache(maxsize=4096)
def age_of(label: str) -> int | None:
    """65, 65.0, 110+, "20 jaar", "age 65", "Y65", "Y_GE85", or the interval "65-66"."""
    text, age = bare(label), None
    if found := _AGE.fullmatch(text):
        age = int(found["age"])
    elif (span := _SPAN.fullmatch(text)) and int(span[2]) == int(span[1]) + 1:
        age = int(span[1])
    elif _INFANTS.fullmatch(text):
        age = 0
    return age if age is not None and age <= limits.AGE else None


@lru_cache(maxsize=4096)
def is_open_age(label: str) -> bool:
    found = _AGE.fullmatch(bare(label))
    return bool(found and (found["from"] or found["plus"] or found["older"]))


def is_age_group(label: str) -> bool:
    found = _SPAN.match(bare(label))
    return bool(found and len(found[1]) < 4)


def is_no_single_row(label: str) -> bool:
    """A total, or a count of those whose age is not known."""
    return is_total(bare(label)) or bool(_NO_AGE.fullmatch(bare(label)))


@lru_cache(maxsize=4096)
def year_of(label: str) -> int | None:
    """2009, 2009* or 2009p; a period such as "2021 tot 2026" goes by its first."""
    if found := _YEAR.fullmatch(bare(label)):
        return int(found[1] + found[2])
    return int(bare(label)[:4]) if is_period(label) else None


@lru_cache(maxsize=4096)
def is_period(label: str) -> bool:
    return bool(re.fullmatch(r"[12]\d{3} ?([-–—/]|to|tot|bis) ?([12]\d)?\d\d", bare(label)))


def is_before_change(label: str) -> bool:
    """The HMD gives a year twice, as 1920- and 1920+, if the territory changed on 1 January."""
    return label.endswith(("-", "−", "–"))


# --------------------------------------------------------------------------------------------------
# Which quantity a heading or a title names, and in what unit. All text is `normalised`.


class _Words(NamedTuple):
    heading: str  # all of one
    title: str  # anywhere in one


# Codes such as deathrate and demo pjan are Eurostat's.
_QUANTITIES = {
    "improvements": _Words(
        r"((annual|mortality) )*improvements?( (rates?|factors?|scale))?|projection scale",
        r"improvement|projection scale|\bscale (aa|bb|g2?|mp.?\d+)\b",
    ),
    "survival": _Words(
        r"p ?\(?[xy]\)?|probsurv|survival (prob(ability|abilities)?|rates?)",
        r"survival (prob|rate)|probabilit\w+ (of surviv|(\w+ )?di sopravv)|\bpx\b",
    ),
    "rates": _Words(
        r"[mμ] ?\(?[xy]\)?|mxt|mu|(central )?((death|mortality) ?)?rates?|force( of mortality)?",
        r"(death|mortality) rates?|tasas? de mortalidad|\bm[xy](?![a-z])",
    ),
    "probabilities": _Words(
        r"q|[n1]?q ?\(?[xy]\)?|qxt|probdeath|(sterfte)?kans(en)?"
        r"|((death|mortality) )?prob(ability|abilities)?( of (death|dying))?",
        r"probabili[td]|sterftekans|sterbewahrsch|quotients? de mortalite|riesgo de muerte"
        r"|dodsrisk|\bq[xy](?![a-z])",
    ),
    "exposures": _Words(r"exposures?( to risk)?|expo|e|ex|ext|person.years", r"exposure"),
    "deaths": _Words(
        r"(number of )?deaths?|death counts?|d|dx|dxt|overledenen", r"\bdeaths\b|demo magec"
    ),
    "survivors": _Words(
        r"l ?\(?[xy]\)?|(number of )?survivors|number of lives",
        r"survivors|number (left alive|surviving)|\blx\b",
    ),
    "population": _Words(
        r"pop(ulation)?( size| count)?|head ?count|bevolking", r"population|head ?count|demo pjan"
    ),
    "other functions": _Words(
        r"(12)?[acdenrst] ?\(?[xy]\)?|lifexp|life expectancy|numberdying|(tot)?pyliv(ed|ing)",
        r"life expectancy|expectation of life",
    ),
}
# A title that names one of the first counts for it, and the last count only if it names no other.
_OVERRIDING, _STATED = (
    ("improvements", "survival"),
    ("rates", "probabilities", "exposures", "deaths"),
)
WEAK = ("survivors", "population", "other functions")
_ALLOWANCE = re.compile(
    r"\b(with(out)?|(in|ex)cl(uding|\.)?|allow\w+ for|before|after|no|using"
    r"|(projected|improved) \w+) ([\w%.-]+ ){0,3}?(improvement|projection scale|scale)[^\n,;]*"
)
_RADIX = re.compile(
    r"(survivors|alive|surviving|radix|lx|l\(x\))\W*(\w+ ){0,3}?per 10[\d ,.]*"
    r"|per 10[\d ,.]*(live )?(born|births|newborns?)"
    r"|(hypothetical|synthetic|fictitious) (birth )?cohort|cohort of 10[0 ,.]{2,}"
)
_EITHER = "generation table|tables? de generation"  # publishers lay these out both ways
_BY_BIRTH = re.compile(
    rf"(?<!not )\bcohorts?\b|years? of birth|birth.years?|geboortejaar|{_EITHER}"
)
_BY_PERIOD = re.compile(rf"(?<!not )\bperiod\b|calendar years?|{_EITHER}")
_AT_YEAR_START = re.compile(r"population size \(|\b1(st)? jan|january 1\b|demo pjan")

UNITS = {"fraction": 1.0, "percent": 100.0, "per-mille": 1000.0, "per-100000": 1e5}
_UNIT_WORDS = {
    "fraction": r"\(fraction\)",
    "per-100000": r"(per|pour|por) 100[ ,.]?000",
    "per-mille": r"‰|promille|(per|pour|por) (1[ ,.]?000|mille|mil\b|thousand)"
    r"|^1[ ,.]?000 ?(?=[qm])",
    "percent": r"\(%\)|in %|(?<![\d ]) ?%$|\(per ?cent\)|in per ?cent|per 100\b",
}


@lru_cache(maxsize=4096)
def meaning_of(heading: str) -> tuple[str | None, str | None]:
    """The quantity and the sex that a whole heading names, as in "qx", "Male" and "male deaths"."""
    text = unmarked(_JOINED.sub(" ", heading))
    for words in _UNIT_WORDS.values():
        text = re.sub(words, "", text)
    parts = unmarked(text.replace("()", "")).split()
    sexes = {part: sex for part in parts if (sex := sex_of(part.strip("(),")))}
    rest = " ".join(part for part in parts if part not in sexes).strip(" ,:-–")
    if symbol := re.search(r"[\[(]([lmq] ?(\(x\)|x))[\])]$", rest):  # after words of any language
        rest = symbol[1]
    kind = next((k for k, words in _QUANTITIES.items() if re.fullmatch(words.heading, rest)), None)
    only = next(iter(sexes.values())) if kind and len(sexes) == 1 else None
    return kind, sex_of(" ".join(parts)) or only


@lru_cache(maxsize=4096)
def kind_in(title: str) -> str | None:
    """Mortality "with improvements" is mortality."""
    text = _ALLOWANCE.sub("", title)
    found = [kind for kind, words in _QUANTITIES.items() if re.search(words.title, text)]
    for kinds in (_OVERRIDING, _STATED, WEAK):
        if among := [kind for kind in found if kind in kinds]:
            return among[0] if len(among) == 1 or kinds is not _STATED else None
    return None


def unit_in(title: str) -> str | None:
    """A radix, as in "survivors per 100,000 born", is none."""
    text = _RADIX.sub("", title)
    return next((u for u, words in _UNIT_WORDS.items() if re.search(words, text, re.M)), None)


def years_in(title: str) -> set[str]:
    """Whether a title speaks of years of "birth", of "death", or both."""
    text = _RADIX.sub("", title)
    patterns = {"birth": _BY_BIRTH, "death": _BY_PERIOD}
    return {kind for kind, pattern in patterns.items() if pattern.search(text)}


def is_at_year_start(title: str) -> bool:
    return bool(_AT_YEAR_START.search(title)) and not re.search(r"\bmid|average", title)
