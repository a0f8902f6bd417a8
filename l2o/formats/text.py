"""The one place where a user's file becomes bytes and text, and where errors get its name."""

import codecs
import gzip
import re
import warnings
import zlib
from contextvars import ContextVar
from os import PathLike
from pathlib import Path

from l2o.errors import InputError, InputWarning
from l2o.problem import limits
from l2o.runtime.atomic import write_atomically

FilePath = str | PathLike[str]

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_COMMON_CHARACTERS = {  # punctuation, syllables and the first level of each national standard
    "cp932": rb"(?s)[\x81-\x98].",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
}
_source: ContextVar[str] = ContextVar("source", default="")


class about:  # a generator would be a fifth of the time that reading takes
    """Begin every InputError and warning from the block with `place`."""

    def __init__(self, place: object) -> None:
        self._place = place

    def __enter__(self) -> None:
        self._token = _source.set(f"{_source.get()}{self._place}: ")

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        _source.reset(self._token)
        if isinstance(error, InputError):
            raise InputError(f"{self._place}: {error}") from None


def warn(message: str) -> None:
    warnings.warn(_source.get() + message, InputWarning, stacklevel=2)


def shown(value: object) -> str:
    """A value as it appears in a message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suffix(path: FilePath) -> str:
    """The extension in lower case, looking through `.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def read_bytes(path: FilePath) -> bytes:
    """A file's contents, gunzipped if need be."""
    try:
        with open(path, "rb") as file:
            limits.require_at_most(Path(path).stat().st_size, limits.MAX_FILE_BYTES, "bytes")
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            chunks, size = [], 0
            while chunk := stream.read(2**22):
                chunks.append(chunk)
                size += len(chunk)
                if size > limits.MAX_FILE_BYTES:
                    raise InputError(f"expands past the limit of {limits.MAX_FILE_BYTES:,} bytes")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"damaged gzip data ({error})") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    return b"".join(chunks)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 atomically, gzipped if the name ends in `.gz`."""
    content = text.encode(errors="backslashreplace")
    if Path(path).suffix.lower() == ".gz":
        content = gzip.compress(content, compresslevel=6, mtime=0)
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # a device or a pipe must not be replaced
        else:
            write_atomically(target.resolve(), content)
    except OSError as error:  # which names the scratch file, or nothing
        raise OSError(error.errno, f"cannot be written: {error.strerror}", str(path)) from None


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. Only a legacy code page is guessed, and never silently."""
    encoding = _marked_encoding(raw) or encoding
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"not valid {encoding} text: {error}") from None
        text = _decode_legacy(raw)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"not a text file: line {line} holds a NUL character")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return re.sub(r"\r\r?\n?", "\n", text) if "\r" in text else text


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Digits and separators leave every other byte of UTF-16 zero, even with no mark.
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(raw: bytes) -> str:
    if b"\0" in raw[:4096]:
        raise InputError("not a text file")
    lenient = raw.decode(errors="replace")
    damaged = lenient.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", lenient[:1_000_000])) > 2 * damaged:
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise InputError(f"line {line}: a byte that is not UTF-8, in a file that otherwise is")
    encoding = _guess_code_page(raw[:1_000_000])
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        raise InputError("not UTF-8: save it as UTF-8, or give a table's --encoding") from None
    if first := re.search(r"[^\x00-\x7f]", text):
        sample = text[max(first.start() - 12, 0) : first.end() + 12]
        warn(
            f"not UTF-8, so read as {encoding}, as in {sample!r}; if that is wrong, "
            "save it as UTF-8 or give a table's --encoding"
        )
    return text


def _guess_code_page(raw: bytes) -> str:
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*", raw))
    # A few short names are too little for statistics, but they keep to the common characters.
    letters = re.findall(r"[^\x00-\x7f]+", words.decode("cp1251", "replace"))
    cyrillic = all(re.fullmatch("[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+", run) for run in letters)
    for page, common in _COMMON_CHARACTERS.items():
        try:
            text = words.decode(page)
        except UnicodeError:
            continue
        found = {c.encode(page) for c in text if not c.isascii()}
        share = sum(bool(re.fullmatch(common, code)) for code in found) / max(len(found), 1)
        accents = re.search("[A-Za-z]", text) and not re.search(r"[^\x00-\x7f]{2}", text)
        korean = page == "cp949" and (share < 1 or len(found) < 8)  # or else it may be Chinese
        if share >= (1 if cyrillic else 0.5) and not accents and not korean:
            return page
    if cyrillic and re.fullmatch(rb"[^A-Za-z]{3,40}", words):
        return "cp1251"
    # Western text has accents here and there; other scripts have long runs of high bytes.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
