"""The users of a station, in a file of the state folder that holds only scrypt hashes of their passwords.

The file is read again whenever it changes, so a user who is removed or demoted loses the right at once.
"""

import asyncio
import fcntl
import hashlib
import hmac
import logging
import math
import os
import re
import secrets
import time
import unicodedata
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from crossloop.config.text import MEGABYTE, read_bytes
from crossloop.errors import InputError
from crossloop.files import write_file
from crossloop.station.access import ANONYMOUS, LoginFailed, Role, TooManyAttempts, User

log = logging.getLogger("crossloop.station")

FILE = "users.json"
SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 256
SCRYPT_COST = 2**15, 8, 3
"""N, r and p: the setting with 32 MB from OWASP's Password Storage Cheat Sheet."""
FAILURES_PER_NAME, FAILURES_PER_SOURCE, FAILURE_MEMORY = 5, 20, 60.0

_NAME = re.compile(r"\w[\w.@-]{0,63}")
_MAX_WAITING = 100


class Account(BaseModel):
    role: Role
    scrypt: tuple[int, int, int]
    salt: str
    hash: str

    @classmethod
    def create(cls, role: Role, password: str) -> "Account":
        if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
            raise InputError(f"a password has from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
        salt = secrets.token_hex(16)
        return cls(role=role, scrypt=SCRYPT_COST, salt=salt, hash=_hash(password, salt, SCRYPT_COST))

    def accepts(self, password: str) -> bool:
        return hmac.compare_digest(_hash(password, self.salt, self.scrypt), self.hash)


class _File(BaseModel):
    format: Literal[1]
    users: dict[str, Account]


def _hash(password: str, salt: str, cost: tuple[int, int, int]) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
    n, r, p = cost
    return hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, maxmem=256 * MEGABYTE, dklen=32).hex()


def plain_name(name: str) -> str:
    """Names are the same in any letter case, since a tablet's keyboard capitalises them."""
    return unicodedata.normalize("NFKC", name[:200]).strip().lower()


def valid_name(name: str) -> str:
    if not _NAME.fullmatch(plain := plain_name(name)):
        raise InputError(f"{name[:80]!r} cannot be a user's name: use up to 64 letters, digits and . _ - @")
    return plain


def read_accounts(folder: Path) -> dict[str, Account]:
    path = folder / FILE
    try:
        return _File.model_validate_json(read_bytes(path, 4 * MEGABYTE)).users if os.path.lexists(path) else {}
    except ValidationError:
        raise InputError(f"{path}: is damaged, or from a newer crossloop; restore it, or remove it") from None


@contextmanager
def editing_accounts(folder: Path) -> Iterator[dict[str, Account]]:
    """The accounts, to be changed in place, by one process at a time."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.fdopen(os.open(folder / "users.lock", os.O_RDONLY | os.O_CREAT, 0o644))
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the users: {error.strerror}") from None
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        accounts = read_accounts(folder)
        yield accounts
        if not (folder / FILE).exists():  # No hash is written before the file is private.
            write_file(folder / FILE, _File(format=1, users={}).model_dump_json())
        (folder / FILE).chmod(0o600)
        write_file(folder / FILE, _File(format=1, users=accounts).model_dump_json(indent=2) + "\n")
        if os.geteuid() == 0:  # Under sudo, the file must stay readable for the controller's own user.
            os.chown(folder / FILE, folder.stat().st_uid, folder.stat().st_gid)


def random_password() -> str:
    """About 80 bits, in letters that cannot be mistaken for each other."""
    return "-".join("".join(secrets.choice("abcdefghjkmnpqrstuvwxyz23456789") for _ in range(4)) for _ in range(4))


def add_random_user(folder: Path, name: str, role: Role) -> str:
    """Add or replace a user, and give the password."""
    password = random_password()
    with editing_accounts(folder) as accounts:
        accounts[valid_name(name)] = Account.create(role, password)
    return password


class Users:
    """Logins. Failures count against the address they came from, so nobody can lock a user out from elsewhere."""

    def __init__(self, folder: Path, now: Callable[[], float] = time.monotonic) -> None:
        self._folder, self._now = folder, now
        self._version: object = None
        self._known: dict[str, Account] = {}
        self._failures: deque[tuple[float, str, str]] = deque()
        self._one_at_a_time, self._waiting = asyncio.Lock(), 0

    def __len__(self) -> int:
        return len(self._accounts())

    def current(self, user: User) -> User | None:
        """The user with the role they have now, or None if their login no longer holds."""
        if user == ANONYMOUS:
            return user
        account = self._accounts().get(user.name)
        return user._replace(role=account.role) if account and account.salt == user.stamp else None

    async def login(self, name: str, password: str, source: str) -> User:
        name = plain_name(name)
        if self._waiting >= _MAX_WAITING:
            raise TooManyAttempts("too many logins are waiting; try again in a moment")
        self._waiting += 1
        try:
            async with self._one_at_a_time:
                self._check_rate(name, source)
                return await self._verify(name, password[: LONGEST_PASSWORD + 1], source)
        finally:
            self._waiting -= 1

    async def _verify(self, name: str, password: str, source: str) -> User:
        # An unknown name takes as long as a known one. The attempt counts even if the client hangs up meanwhile.
        account = self._accounts().get(name) or Account(role="viewer", scrypt=SCRYPT_COST, salt="", hash="")
        self._failures.append(attempt := (self._now(), source, name))
        if not await asyncio.to_thread(account.accepts, password):
            log.warning("a login as %s from %s has failed", f"'{name}'" if account.hash else "an unknown user", source)
            raise LoginFailed("the name or the password is wrong")
        if attempt in self._failures:
            self._failures.remove(attempt)
        return User(name, account.role, account.salt)

    def _check_rate(self, name: str, source: str) -> None:
        while self._failures and self._failures[0][0] <= self._now() - FAILURE_MEMORY:
            self._failures.popleft()
        from_source = [(when, who) for when, where, who in self._failures if where == source]
        as_name = [(when, who) for when, who in from_source if who == name]
        for failures, limit in ((as_name, FAILURES_PER_NAME), (from_source, FAILURES_PER_SOURCE)):
            if len(failures) >= limit:
                wait = math.ceil(failures[-limit][0] + FAILURE_MEMORY - self._now())
                raise TooManyAttempts(f"too many failed logins; try again in {wait} s")

    def _accounts(self) -> dict[str, Account]:
        try:
            status = (self._folder / FILE).stat()
            version: object = status.st_ino, status.st_ctime_ns, status.st_size
        except OSError:
            version = None
        if version != self._version:
            self._version, self._known = version, {}
            try:
                self._known = read_accounts(self._folder)
            except InputError as error:
                log.error("nobody can log in: %s", error)
        return self._known
