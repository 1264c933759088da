"""Passwords: their hashes, and the growing wait after wrong ones."""

import math
import secrets
import threading
import unicodedata
from collections import OrderedDict
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from monitor.core.errors import InputError, TooSoonError
from monitor.core.times import SECOND_US
from monitor.sources.source import Clock

SHORTEST_PASSWORD = 10
LONGEST_PASSWORD = 1000
# The failures that cost nothing, and the longest wait in seconds. The second pair is milder, so that a stranger
# elsewhere who guesses at a name does not easily keep its owner out.
FROM_ONE_ADDRESS = (4, 300)
FROM_ANYWHERE = (50, 30)
FORGIVEN_AFTER_S = 3600
MOST_REMEMBERED = 20_000

_hasher = PasswordHasher()  # argon2id, with RFC 9106's choice for little memory
_one_at_a_time = threading.Lock()  # each hash takes 64 MiB


def _encoded(password: str) -> bytes:
    # Keyboards differ in how they compose an accent.
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def hash_password(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"a password has from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD:,} characters")
    with _one_at_a_time:
        return _hasher.hash(_encoded(password))


@cache
def _nobodys_hash() -> str:
    return hash_password(secrets.token_urlsafe())


def matches(password_hash: str | None, password: str) -> bool:
    """Takes as long with no hash, so that the time does not tell which names exist."""
    nobodys = _nobodys_hash()
    try:
        with _one_at_a_time:
            return _hasher.verify(password_hash or nobodys, _encoded(password))
    except (VerificationError, InvalidHashError, UnicodeError):
        return False


class Throttle:
    """Treats names that exist and names that do not alike."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._failures: OrderedDict[tuple[str, str | None], tuple[int, int]] = OrderedDict()  # count, time of the last

    def __len__(self) -> int:
        return len(self._failures)

    def attempt(self, name: str, address: str) -> None:
        """Counts as a failure until it is forgiven, so that guesses sent all at once gain nothing."""
        now_us = self._clock()
        rules: dict[tuple[str, str | None], tuple[int, int]] = {
            (name, address): FROM_ONE_ADDRESS,
            (name, None): FROM_ANYWHERE,
        }
        with self._lock:
            counts = {}
            for key, (free, longest_s) in rules.items():
                count, last_us = self._failures.get(key, (0, now_us))
                since_s = abs(now_us - last_us) / SECOND_US  # the clock may have been set back
                counts[key] = count = count if since_s < FORGIVEN_AFTER_S else 0
                if count > free and (wait_s := min(2 ** min(count - free, 20), longest_s) - since_s) > 0:
                    raise TooSoonError(math.ceil(wait_s))
            for key, count in counts.items():
                self._failures[key] = count + 1, now_us
                self._failures.move_to_end(key)
            while len(self._failures) > MOST_REMEMBERED:
                self._failures.popitem(last=False)

    def forgive(self, name: str, address: str) -> None:
        with self._lock:
            self._failures.pop((name, address), None)
            self._failures.pop((name, None), None)
