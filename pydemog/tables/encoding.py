"""From a text file's bytes to its characters."""

import codecs
import re
from itertools import islice

from pydemog.errors import InputError
from pydemog.tables.names import listing, quote

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950, 850)] + ["gbk", "mac_roman"]
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_FOREIGN_WORD = re.compile(r"[^\x00-@\[-`{-\x7f]{0,30}[^\x00-\x7f][^\x00-@\[-`{-\x7f]{0,30}")
_LETTER = r"[^\W\d_ªµº¹²³¼½¾]"
# What another code page looks like when it is read as a Latin one: strange signs, signs inside a word,
# capitals after small letters, runs of accents, and words without a plain letter.
_GARBLED = re.compile(
    r"[¢¤¥¦¨¬¯¶¸¹÷ƒ†‡ˆ‹›˜˘˙˛˝ˇ\x80-\x9f]"
    rf"|{_LETTER}[¡£§©®±²³¼½¾¿]{_LETTER}|[a-z][ŽŠŒŸ]|[^\x00-\x7f\xa0]{{5}}"
    rf"|^(?!.*[A-Za-z]).*{_LETTER}{{2}}"
)


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file with Unix line endings, and a note if its encoding had to be guessed."""
    notes = []
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _wide_codec(data) or "utf-8"
    try:
        if len(_CONTROL.findall(data[:4096].decode(codec, "replace"))) > 20:
            raise _not_text(name)
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        line = _unix(data[: error.start].decode(codec, "replace")).count("\n") + 1
        if marked or encoding or codec != "utf-8":
            raise InputError(
                f"{name}, line {line}: the text here is not {codec.removesuffix('-sig')}. "
                "Name the file's encoding with --encoding (such as cp1252), or save it again as CSV UTF-8."
            ) from None
        if _partly_utf8(data):
            raise InputError(
                f"{name}, line {line}: the file mixes UTF-8 with another encoding, which this line has. "
                "Type its accented letters again, and save the file as CSV UTF-8."
            ) from None
        text, note = _guess(data, name)
        notes.append(note)
    except (LookupError, UnicodeError):
        raise InputError(f"--encoding {codec} is not a known text encoding. Try utf-8, utf-16 or cp1252.") from None
    text = _unix(text).lstrip("\ufeff").rstrip("\x1a")
    if (at := text.find("\x00")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{name}, line {line}: there is a zero byte, so the file is damaged or isn't text. "
            "Save it again as CSV, or name its encoding with --encoding."
        )
    return text, notes


def _unix(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _not_text(name: str) -> InputError:
    return InputError(
        f"{name}: this is not a table that can be read. Save it as CSV or Excel (.xlsx); "
        "if it is text, name its encoding with --encoding."
    )


def _wide_codec(data: bytes) -> str | None:
    """UTF-16 without a byte-order mark, known by the zero byte beside each digit and delimiter."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _partly_utf8(data: bytes) -> bool:
    """Whether a good part of the non-ASCII text is UTF-8, so that a code page would split labels in two."""
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken


def _guess(data: bytes, name: str) -> tuple[str, str]:
    """Decode a legacy code page. Digits are the same in all of them, so only labels are at stake."""
    if len(_CONTROL.findall(data[:4096].decode("latin-1"))) > 4:
        raise _not_text(name)
    for codec in ("cp1252", "cp1250", "cp1251"):
        text = data.decode(codec, "replace")
        words = _foreign_words(text)
        if "\ufffd" not in text and all(_is_plausible(word, codec) for word in words):
            return text, (
                f"{name} is not UTF-8 and was read as {codec}, which gives {quote(max(words, key=len))}. "
                "If that is misspelt, name the encoding with --encoding."
            )
    from charset_normalizer import from_bytes

    # A few labels are too little text for a detector to be trusted, so it only ranks what is offered.
    lines = data.splitlines()
    line = next(i for i, text in enumerate(lines) if not text.isascii())
    sample = b"\n".join(islice((text for text in lines if not text.isascii()), 200))
    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    offers: dict[str, str] = {}
    for codec in [*ranked, "gbk", "cp932", "cp949", "cp1253", "cp1250", "cp1252", "mac_roman"]:
        if "\ufffd" not in (text := sample.decode(codec, "replace")):
            offers.setdefault(_foreign_words(text)[0], codec)
    choices = listing([f"{codec} gives {quote(word)}" for word, codec in offers.items()])
    raise InputError(
        f"{name}, line {line + 1}: the file is not UTF-8, and its encoding can't be told: {choices}. "
        "Name the right one with --encoding, or save the file again as CSV UTF-8."
    )


def _foreign_words(text: str) -> list[str]:
    """The first distinct words that have a character beyond ASCII."""
    lines = islice((line for line in text.split("\n") if not line.isascii()), 2000)
    return list(dict.fromkeys(word for line in lines for word in _FOREIGN_WORD.findall(line)))


def _is_plausible(word: str, codec: str) -> bool:
    if codec != "cp1251":
        return not _GARBLED.search(word)
    return all(re.fullmatch("[А-ЯЁІЇЄ]?[а-яёіїє]*|[А-ЯЁІЇЄ]{2,4}", part) for part in re.split("[«»№°–—’\xa0]", word))
