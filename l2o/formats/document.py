"""JSON files, and typed access to their fields with errors that name the field."""

import json
import re
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from l2o.errors import InputError
from l2o.formats.text import shown, warn
from l2o.problem import limits
from l2o.problem.validation import why_unusable

Json = dict[str, Any]


def parse(text: str) -> Json:
    with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
        document = orjson.loads(text)
        # orjson drops a repeated key, and its colon with it. Only an escape could hide that.
        if orjson.dumps(document).count(b":") == text.count(":") and "\\u003" not in text:
            return mapping(document, "the top level")
    return mapping(_parse_slowly(text), "the top level")


def to_text(value: Any) -> str:
    """JSON in ASCII, which reads the same whatever encoding another program assumes."""
    with suppress(orjson.JSONEncodeError):
        text = orjson.dumps(value)
        if text.isascii() and b"null" not in text:  # which may stand for an infinity
            return text.decode()
    return json.dumps(value)


def _parse_slowly(text: str) -> Any:
    """Python's own parser takes NaN and Infinity, sees repeated keys, and words the errors."""
    try:
        return json.loads(text, object_pairs_hook=_without_duplicates)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise InputError("not valid JSON: nested too deeply") from None
    except ValueError:
        raise InputError("not valid JSON: a number has thousands of digits") from None


def _without_duplicates(pairs: list[tuple[str, Any]]) -> Json:
    record = dict(pairs)
    if len(record) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"duplicate name: the key {shown(key)} appears more than once")
    return record


def require_version(document: Json, newest: int) -> None:
    version = hours(document.get("format_version", 1), "format_version")
    if version > newest:
        raise InputError(
            f"format_version is {version}, and this l2o reads up to {newest}: upgrade l2o"
        )


def required(record: Json, key: str) -> Any:
    if key not in record:
        alike = [other for other in record if str(other).strip().lower() == key]
        hint = f" (there is a {shown(alike[0])}: keys are in lower case)" if alike else ""
        raise InputError(f"missing key {key!r}{hint}")
    return record[key]


def warn_unknown(places: Mapping[str, list[str]], known: Collection[str], kind: str) -> None:
    """Warn once for each unknown name, given the places that use it."""
    for name, users in list(places.items())[:20]:
        close = _closest(name.lower()[:100], known)
        where = f" in {users[0]}" if users else ""
        where += f" and {len(users) - 1} more" if len(users) > 1 else ""
        hint = f"; did you mean {close[0]!r}?" if close else ""
        warn(f"ignoring unknown {kind} {shown(name)}{where}{hint}")
    if len(places) > 20:
        warn(f"ignoring {len(places) - 20} more unknown {kind}s")


def _closest(name: str, known: Collection[str]) -> list[str]:
    """The known name with these words, reordered or cut short, or else the nearest in spelling."""
    from difflib import get_close_matches

    words = re.findall(r"[^\W_]+", name)
    alike = [
        other
        for other in known
        if all(any(part.startswith(word) for part in other.split("_")) for word in words)
    ]
    return alike if len(words) > 1 and len(alike) == 1 else get_close_matches(name, known, n=1)


def mapping(value: Any, field: str) -> Json:
    if not isinstance(value, dict):
        raise InputError(f"{field} must be an object, {{...}}, not {shown(value)}")
    return value


def sequence(value: Any, field: str, length: int | None = None) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{field} must be a list, not {shown(value)}")
    if length is not None and len(value) != length:
        raise InputError(f"{field} has {len(value)} values, but needs {length}, one for each hour")
    return value


def number(value: Any, field: str) -> float:
    if type(value) is float and abs(value) <= limits.MAX_MAGNITUDE:  # nearly all of them
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{field} must be a number, not {shown(value)}")
    if not abs(value) <= limits.MAX_MAGNITUDE:
        overflows = isinstance(value, int) and value.bit_length() > 1000
        raise InputError(f"{field} {why_unusable(np.inf if overflows else float(value))}")
    return float(value)


def hours(value: Any, field: str) -> int:
    if type(value) is int and 0 <= value <= limits.MAX_HOURS:  # nearly all of them
        return value
    count = number(value, field)
    if count % 1 or not 0 <= count <= limits.MAX_HOURS:
        raise InputError(
            f"{field} must be a whole number from 0 to {limits.MAX_HOURS:,}, not {count:g}"
        )
    return int(count)


def flag(value: Any, field: str) -> bool:
    if value not in (0, 1):
        raise InputError(f"{field} must be 0 or 1, not {shown(value)}")
    return bool(value)


def series(value: Any, field: str, length: int | None) -> np.ndarray:
    values = sequence(value, field, length)
    if set(map(type, values)) <= {float}:
        array = np.array(values, dtype=np.float64)
        if (np.abs(array) <= limits.MAX_MAGNITUDE).all():
            return array
    return np.array([number(v, f"{field} in hour {t + 1}") for t, v in enumerate(values)])
