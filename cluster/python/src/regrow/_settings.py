"""Finds the nodes and the caller's key, from the same files and variables as the `regrow` command."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from regrow._address import Address, parse_addresses, parse_key
from regrow._plans import seconds
from regrow.errors import InvalidArgument

FileName: TypeAlias = str | os.PathLike[str]
Location: TypeAlias = FileName | Sequence[str]

_MAX_FILE_BYTES = 1 << 20
_KEY_LABEL = "secret-key:"
_STANDBY_LINE = re.compile(r"[^#\s]\S*\s*(?P<address>.*?)(?P<http>\shttp://\S*)?")
# The mark of UTF-32LE begins with that of UTF-16LE, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32LE"),
    (codecs.BOM_UTF32_BE, "UTF-32BE"),
    (codecs.BOM_UTF16_LE, "UTF-16LE"),
    (codecs.BOM_UTF16_BE, "UTF-16BE"),
)


@dataclass(frozen=True)
class Settings:
    """How to reach a database's nodes, and how to know them."""

    addresses: tuple[Address, ...]
    connect_timeout: float
    database: int | None = None  # The id that the node must have.
    secret_key: bytes | None = field(default=None, repr=False)
    key_file: Path | None = None
    home: Path | None = None  # The folder that the node at the first address must run from.
    standbys_file: Path | None = None

    def has_standbys(self) -> bool:
        return self.standbys_file is not None and os.path.exists(self.standbys_file)

    def standbys(self) -> dict[Address, bool]:
        """As in cluster/client/standby_list.hpp: each address, and whether it runs from the folder."""
        if self.standbys_file is None or not self.has_standbys():
            return {}
        standbys = {}
        for number, line in enumerate(_read_text(self.standbys_file).split("\n"), 1):
            words = _STANDBY_LINE.fullmatch(line.strip())
            if words is None:
                continue
            try:
                address = parse_addresses(words["address"])[0]
            except InvalidArgument as error:
                place = f"{self.standbys_file}:{number}"
                raise InvalidArgument(f"{place}: write a standby as NAME ADDRESS: {error}") from None
            address.require_safe(self.secret_key is not None)
            standbys[address] = words["http"] is not None
        return standbys

    # A pickle may be stored or sent anywhere, so it has the key file's path and not the key.
    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"secret_key": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        vars(self).update(secret_key=_read_secret_key(self.key_file) if self.key_file else None)


def load_settings(
    location: Location | None, key_file: FileName | None, connect_timeout: float, variables: Mapping[str, str]
) -> Settings:
    if location is None:
        location = variables.get("REGROW_CLUSTER", "")
    if not isinstance(location, str | os.PathLike | list | tuple):
        raise TypeError(f"a cluster is a path, an address or a list of those, not {type(location).__name__}")
    if not location:
        raise InvalidArgument(
            "no cluster is named; pass its folder or set REGROW_CLUSTER. `regrow up DIR` creates one"
        )

    database = home = standbys_file = None
    if isinstance(location, os.PathLike) or (isinstance(location, str) and "://" not in location):
        config = _Config(Path(os.path.expanduser(location)), variables)
        addresses, database = config.addresses(), config.database()
        home = config.home() if addresses[0].is_loopback() else None
        standbys_file = config.standbys_file()
        key_file = key_file or config.key_file()
    else:
        addresses = parse_addresses(location if isinstance(location, str) else ",".join(location))
        key_file = key_file or variables.get("REGROW_CLIENT_KEY_FILE")
    key_path = Path(os.path.expanduser(key_file)).absolute() if key_file else None
    secret_key = _read_secret_key(key_path) if key_path else None
    for address in addresses:
        address.require_safe(secret_key is not None)
    connect_timeout = seconds(connect_timeout, "connect_timeout")
    settings = Settings(addresses, connect_timeout, database, secret_key, key_path, home, standbys_file)
    settings.standbys()  # A mistake in the list is reported only now, and is passed over later.
    return settings


class _Config:
    """The few settings of a cluster that concern a client. The daemons check the rest."""

    def __init__(self, location: Path, variables: Mapping[str, str]) -> None:
        self._file = location if os.path.isfile(location) else location / "cluster.toml"
        if not os.path.lexists(self._file) and (os.access(location, os.X_OK) or not os.path.isdir(location)):
            raise InvalidArgument(
                f"there is no cluster at {location}; `regrow up {location}` creates one, "
                "and an address begins with tcp:// or ipc://"
            )
        try:
            self._sections = tomllib.loads(_read_text(self._file))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InvalidArgument(
                f"{self._file}: not valid TOML: {error}; write KEY = 'VALUE', in straight single quotes"
            ) from None
        # A clone ignores the variables: they were set for the clone's source, and would lead there.
        is_clone = os.path.exists(self._file.with_name("clone.origin"))
        self._variables = {
            name: value
            for name, value in variables.items()
            if not is_clone or name == "REGROW_CLIENT_KEY_FILE"
        }

    def addresses(self) -> tuple[Address, ...]:
        texts = self._text("node", "address"), self._variables.get("REGROW_NODES", "")
        if not any(texts):
            raise InvalidArgument(f"{self._file} has no node.address; write it as tcp://HOST:PORT")
        return parse_addresses(",".join(filter(None, texts)))

    def database(self) -> int | None:
        text = self._text("node", "database")
        if text and not re.fullmatch("[0-9A-Fa-f]{16}", text):
            raise InvalidArgument(f"{self._file}: node.database is {text!r}; write its 16 digits from 0 to f")
        return int(text, 16) if text else None

    def home(self) -> Path | None:
        """The folder, if a node has ever run from it, as in common/config/home.cpp."""
        folder = self._file.absolute().parent
        if "REGROW_NODE_ADDRESS" in self._variables or not self._text("node", "address"):
            return None
        try:
            has_served = b"\ndatabase " in self._file.with_suffix(".home").read_bytes()
        except OSError:
            has_served = False
        return folder if has_served or os.path.exists(folder / "log/control.lmdb") else None

    def standbys_file(self) -> Path | None:
        is_redirected = "REGROW_NODE_ADDRESS" in self._variables
        return None if is_redirected else self._file.absolute().with_suffix(".standbys")

    def key_file(self) -> Path | None:
        text = self._text("client", "key_file")
        return self._file.parent / text if text else None

    def _text(self, section: str, key: str) -> str:
        entries = self._sections.get(section)
        value = entries.get(key) if isinstance(entries, dict) else None
        if value is None:
            value = self._sections.get(f"{section}.{key}", "")
        value = self._variables.get(f"REGROW_{section}_{key}".upper(), value)
        if not isinstance(value, str):
            raise InvalidArgument(f"{self._file}: {section}.{key} has the wrong type; write it in quotes")
        return value


def _read_secret_key(file: Path) -> bytes:
    lines = [line.strip(" \t") for line in _read_text(file).split("\n")]
    lines = [line for line in lines if line and not line.startswith("#")]
    is_labelled = len(lines) == 1 and lines[0].startswith(_KEY_LABEL)
    key = parse_key(lines[0].removeprefix(_KEY_LABEL)) if is_labelled else None
    if key is None:
        raise InvalidArgument(f"{file} is not a key file; `regrow keygen FILE` makes one")
    if file.stat().st_mode & 0o077:
        raise InvalidArgument(f"others have access to the key file {file}; run `chmod 600 {file}`")
    return key


def _read_text(file: Path) -> str:
    """As in common/base/text_file.cpp, a file is UTF-8 unless a byte-order mark says otherwise."""
    try:
        with file.open("rb") as stream:
            content = stream.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidArgument(f"cannot read {file}: {error.strerror}") from None
    if len(content) > _MAX_FILE_BYTES:
        raise InvalidArgument(f"{file} is over 1MiB; check that it is the right file")

    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "UTF-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = _line_after(content[: error.start].decode(encoding))
        raise InvalidArgument(
            f"{file}:{line}: the byte '\\x{content[error.start]:02x}' is not {encoding} text; save all of "
            "the file as UTF-8, in an editor or with `iconv -f ITS_ENCODING -t UTF-8`"
        ) from None
    if "\0" in text:
        line = _line_after(text.partition("\0")[0])
        raise InvalidArgument(
            f"{file}:{line}: there is a zero byte, so this part may be UTF-16 without a byte-order mark, as "
            "PowerShell's >> adds it; save all of the file as UTF-8"
        )
    return re.sub("\r\n?", "\n", text.removeprefix("\ufeff").removesuffix("\x1a"))


def _line_after(text: str) -> int:
    return 1 + len(re.findall("\r\n?|\n", text))
