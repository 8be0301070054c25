"""Decoding text files however an editor saved them. Every reader of a file that people write begins here."""

import codecs
import locale
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from rydlab.inputs.errors import InputError, RydlabWarning

_MAX_BYTES = 32 * 2**20
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x89HDF": "an HDF5 file, such as a run file",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "rich text",
    b"%PDF": "a PDF file",
}
_WESTERN = "cp1252"
# Those that have a µ, a τ or a degree sign of their own.
_OTHER_CODE_PAGES = ("cp1253", "cp437", "cp850", "mac_roman", "cp932", "gbk", "cp949", "cp950")
_LINE_BEYOND_ASCII = re.compile(rb"^[^\n\x80-\xff]*+[\x80-\xff].*", re.MULTILINE)
_SAMPLE_BYTES = 2**16

# What other alphabets turn into when they are read as Western: rows of accented letters, and symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[\ufffdƒ‚†ˆ‹˜¢¤¦¨¬¯¸]|[£¥¹³¼½¾©®][^\W\d_²]|[^\W\d_][£¥¼½¾¿¡]|[^\0-\xa0]{4}")
_ALPHABETS = ("àâæçèêëîïôœùû", "áíóúñ", "áàâãçêíóôõú", "àèìòù", "åæø", "ëïè")
_LETTERS_OF_ALL = "äöüßéµ"


def read_text(path: Path, max_bytes: int = _MAX_BYTES, *, sense: Callable[[str], int] | None = None) -> str:
    """The file's text with plain line feeds, from UTF-8, UTF-16, UTF-32 or a code page.

    A file does not say which code page it is in. If `sense` is given, it counts what the caller understands of a text,
    and the code page with the highest count is taken. Otherwise it is this computer's, or Windows-1252, and a line that
    cannot be meant so raises an InputError, as does a file that is missing, larger than `max_bytes` or no text.
    """
    raw = _read(path, max_bytes)
    if wide := _wide_encoding(raw):
        try:
            raw = raw.decode(wide).encode()
        except UnicodeDecodeError as error:
            line = raw[: error.start].decode(wide, "replace").count("\n") + 1
            raise InputError(f"{path}: line {line}: is damaged or cut short in the middle of a character") from None
    # A DOS end-of-file mark is no content. Files that were joined have a byte-order mark each.
    raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")
    raw = raw.replace(codecs.BOM_UTF8, b"")
    if (zero := raw.find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, zero) + 1
        raise InputError(f"{path}: line {line}: has zero bytes, so it is not a text file, or a crash has damaged it")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return _from_code_page(path, raw, sense)


def _read(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # The size of a pipe is not known beforehand.
            raw = file.read(max_bytes + 1) if path.stat().st_size <= max_bytes else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if raw is None or len(raw) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // 2**20} MB")
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{path}: is not a text file, but {kind}; give a file saved as plain text")
    return raw


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in that every other byte of plain letters is zero.
    even, odd = raw[:200:2].count(0), raw[1:200:2].count(0)
    if abs(even - odd) > len(raw[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(path: Path, raw: bytes, sense: Callable[[str], int] | None) -> str:
    own = codecs.lookup(locale.getencoding()).name
    code_page = _WESTERN if own in ("utf-8", "ascii") else own
    if sense:
        sample = b"\n".join(_LINE_BEYOND_ASCII.findall(raw[:_SAMPLE_BYTES]))
        code_page = max(
            (code_page, _WESTERN, *_OTHER_CODE_PAGES), key=lambda page: sense(sample.decode(page, "replace"))
        )

    def recoded(found: re.Match[bytes]) -> bytes:
        """Line by line, because a line in a code page may have been pasted into a file in UTF-8."""
        try:
            return found[0].decode().encode()
        except UnicodeDecodeError:
            text = found[0].decode(code_page, "replace")
        if not sense and (code_page == _WESTERN or "\ufffd" in text):
            _check_western(text, lambda: f"{path}: line {len(raw[: found.start() + 1].splitlines())}")
        return text.encode()

    return _LINE_BEYOND_ASCII.sub(recoded, raw).decode()


def _check_western(line: str, where: Callable[[], str]) -> None:
    """A comment may be in any code page, as nothing is taken from it."""
    content = re.sub(r"""(^|\s)#[^"']*$|^\s*#.*""", "", line)
    letters = {letter for letter in content.lower() if letter.isalpha() and not letter.isascii()}
    is_one_language = any(letters <= set(alphabet + _LETTERS_OF_ALL) for alphabet in _ALPHABETS)
    advice = f"is in a code page that the file does not name, and reads {content.strip()[:80]!r}; save it as UTF-8"
    if _NOT_WESTERN.search(content):
        raise InputError(f"{where()}: {advice}")
    if not is_one_language:
        warnings.warn(f"{where()}: {advice} if that is wrong", RydlabWarning, stacklevel=2)
