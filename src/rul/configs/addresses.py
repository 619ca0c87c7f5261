"""The address of a study's database."""

import re
from urllib.parse import unquote

PASSWORD_VARIABLE = "PGPASSWORD"

# Up to the last @, so that a password with an unescaped @ or / is taken whole.
_BEFORE_HOST = re.compile(r"(?!sqlite)([\w+]+://[^:/]*):(.*)(@.*)", re.DOTALL)
_IN_QUERY = re.compile(r"(?<=[?&])password=([^&]*)&?")


def split_password(address: str) -> tuple[str, str | None]:
    """The address without its password, and the password. An interpolation is left in place."""
    if (match := _IN_QUERY.search(address)) and not match[1].startswith("${"):
        return _IN_QUERY.sub("", address).rstrip("?&"), unquote(match[1])
    if (match := _BEFORE_HOST.fullmatch(address)) and not match[2].startswith("${"):
        return match[1] + match[3], unquote(match[2])
    return address, None
