"""From a text file's bytes to its characters."""

import codecs
import re

from pydemog.errors import InputError
from pydemog.tables.names import quote

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)] + ["mac_roman"]
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,40}")
# What other code pages look like when read as Western European: runs of accents, or signs inside a word.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[A-Za-z][¡-¬®-³¶¸-¿×÷ƒ†‡ˆ‰‹›˜][A-Za-z]|[a-z][ŽŠŒŸ]|[ƒ†‡ˆ‰][^\x00-\x7f]")


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file with Unix line endings, and a warning if its encoding had to be guessed."""
    warnings = []
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _wide_codec(data) or "utf-8"
    try:
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(codec, "replace")
        if marked or codec != "utf-8" or encoding or _partly_utf8(data):
            line = _unix(before).count("\n") + 1
            raise InputError(
                f"{name}, line {line}: the text here is not {codec.removesuffix('-sig')}. "
                "Name the file's encoding with --encoding (such as cp1252), or save it again as CSV UTF-8."
            ) from None
        text, warning = _guess(data, name)
        warnings.append(warning)
    except (LookupError, UnicodeError):
        raise InputError(
            f"--encoding {codec} is not a known text encoding. Try utf-8, utf-16 or cp1252."
        ) from None
    text = _unix(text).lstrip("\ufeff").rstrip("\x1a")
    if len(_CONTROL.findall(text[:4096])) > 20:
        raise _not_text(name)
    if (at := text.find("\x00")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{name}, line {line}: there is a zero byte, so the file is damaged or isn't text. "
            "Save it again as CSV, or name its encoding with --encoding."
        )
    return text, warnings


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
    words = b" ".join(list(dict.fromkeys(_FOREIGN_WORD.findall(data[:2_000_000])))[:500])
    western = words.decode("cp1252", "replace")
    candidates = ["cp1252"]
    if "\ufffd" in western or _NOT_WESTERN.search(western):
        from charset_normalizer import from_bytes

        candidates = [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES)] + candidates
    for codec in candidates:
        try:
            text = data.decode(codec)
        except UnicodeDecodeError:
            continue
        example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        return text, (
            f"{name} is not UTF-8 and was read as {codec}, which gives {quote(example[0] if example else '')}. "
            "If that is misspelt, name the encoding with --encoding."
        )
    raise InputError(
        f"{name}: the file is not UTF-8, and its encoding can't be told. "
        "Name it with --encoding (such as cp1250), or save the file again as CSV UTF-8."
    )
