"""Bytes to text, in whatever code page they were saved."""

import codecs
import re
from collections.abc import Callable

import charset_normalizer

from bayes_ssf.errors import InputError
from bayes_ssf.record import Record

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_MOST_WORDS = 300
_SYMBOLS = "°±µ²³·\u2013\u2014\u2018\u2019\u201c\u201d№€\xa0℃"


def decode(name: str, data: bytes, encoding: str | None, record: Record) -> str:
    """Text whose lines end in a newline."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) / 3:
        marked = _unmarked_utf16(data[:200])
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"`encoding=` {encoding!r} is not known. Try cp1252, cp1250 or utf-16.") from None
    except UnicodeDecodeError as error:
        if encoding or marked:
            raise InputError(f"{name} is not valid {encoding or marked} ({error.reason}).") from None
        text = _not_utf8(name, data, record)
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{name} is not a table, but a binary file of an unknown kind. Export it as CSV.")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _unmarked_utf16(start: bytes) -> str | None:
    if 0 not in start[::2]:
        return "utf-16-le"
    return "utf-16-be" if 0 not in start[1::2] else None


def _not_utf8(name: str, data: bytes, record: Record) -> str:
    text = data.decode("utf-8", errors="replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 5 * damaged:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        record.warn("encoding", f"{name} is UTF-8 but for {damaged} damaged characters, the first on line {line}.")
        return text
    words = [word for word in dict.fromkeys(re.findall(rb"[@-~\x80-\xff]+", data)) if not word.isascii()]
    words = words[:_MOST_WORDS]
    page, *rivals = _likely_pages(words)
    example = max(words, key=len)[:40]
    said = f"{name} is not UTF-8, so was read as {page}, which gives {example.decode(page, 'replace')!r}."
    if rivals:
        other = example.decode(rivals[0], "replace")
        record.warn("encoding", f"{said} If that should be {other!r}, pass `encoding={rivals[0]!r}`.")
    else:
        record.note(f"{said} If names look wrong, pass `encoding=`.")
    return data.decode(page, errors="replace")


def _is_western(word: str) -> bool:
    """Accents are scattered among plain letters."""
    accented = [letter for letter in word if not letter.isascii()]
    return all(map(str.isalpha, accented)) and len(accented) < len(word) and not re.search(r"[^ -~]{3}", word)


def _is_cyrillic(word: str) -> bool:
    cased = word.islower() or word.isupper() or word.istitle()
    return cased and re.fullmatch(r"[\u0410-\u044f\u0401\u0451\u0404-\u0407\u0454-\u0457]+", word) is not None


def _everyday(codec: str, *leads: tuple[int, int]) -> Callable[[str], bool]:
    """Each national standard keeps its everyday characters in rows of their own, which the first byte gives."""

    def test(word: str) -> bool:
        codes = [letter.encode(codec, "replace") for letter in word if not letter.isascii()]
        common = [len(code) == 2 and any(low <= code[0] <= high for low, high in leads) for code in codes]
        return sum(common) > 0.6 * len(common)

    return test


# On a tie, in this order: a script that rules out more byte patterns is less likely to fit by chance.
_SCRIPTS = {
    "cp1252": _is_western,
    "cp1251": _is_cyrillic,
    "cp932": _everyday("shift_jis", (0x81, 0x83), (0x88, 0x98)),
    "cp949": _everyday("euc_kr", (0xB0, 0xC8)),
    "gbk": _everyday("gb2312", (0xB0, 0xD7)),
}


def _likely_pages(words: list[bytes]) -> list[str]:
    """The code pages in which most words are well formed, best first.

    A track holds too few words for charset-normalizer alone, so it only settles Korean against Chinese.
    """
    scores = {page: sum(_fits(word, page) for word in words) for page in _SCRIPTS}
    best = [page for page, score in scores.items() if score == max(scores.values())]
    if best[0] == "cp1252":
        return best[:1]
    if best == ["cp949", "gbk"]:
        guess = charset_normalizer.from_bytes(b" ".join(words * 20), cp_isolation=best).best()
        return best[::-1] if guess is not None and guess.encoding == "gbk" else best
    return best


def _fits(word: bytes, page: str) -> bool:
    try:
        text = word.decode(page)
    except UnicodeDecodeError:
        return False
    if re.search(f"[^ -~][{_SYMBOLS}]|[{_SYMBOLS}][^ -~]", text):
        return False
    parts = re.split(rf"[{_SYMBOLS}_\[\]|]", text)
    return all(part.isascii() or _SCRIPTS[page](part) for part in parts)
