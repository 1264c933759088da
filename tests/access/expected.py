"""Who should get through where: the role table of docs/access.md, as rules. The first pattern that matches decides.

A new route or action needs a line here only if the last rules are wrong for it.
"""

from fnmatch import fnmatchcase

CALLERS = ("no login", "write-only", "viewer", "operator", "engineer", "admin")

ANYONE = CALLERS
ADMINS = ("admin",)
ENGINEERS = ("engineer", *ADMINS)
OPERATORS = ("operator", *ENGINEERS)
VIEWERS = ("viewer", *OPERATORS)
SENDERS = ("write-only", *ENGINEERS)
NO_ROLE = ()  # for the command line alone, or not in use

ROUTE_RULES = [
    (ANYONE, ["GET /healthz", "GET /ping", "GET /health", "GET /sign-in", "POST /sign-in"]),
    (NO_ROLE, ["* /api/v1/access*", "* /_stcore/agent/*"]),
    (SENDERS, ["POST /api/v1/samples", "POST /api/v2/write", "POST /write", "POST /query"]),
    (OPERATORS, ["POST */acknowledge", "POST */comment", "POST */verdict", "POST */shelve", "POST */unshelve"]),
    (OPERATORS, ["POST */out-of-service", "POST */return-to-service", "POST /api/v1/notifications/test"]),
    (ADMINS, ["POST /api/v1/settings/*"]),
    (ENGINEERS, ["GET /api/v1/store/copy"]),
    (VIEWERS, ["GET *", "WEBSOCKET /_stcore/stream", "POST /account", "POST /sign-out"]),
    (ENGINEERS, ["*"]),
]
ACTION_RULES = [
    (NO_ROLE, ["* account*", "* token"]),
    (ADMINS, ["* a connection", "set the retention"]),
    (SENDERS, ["send samples"]),
    (OPERATORS, ["acknowledge *", "add a note *", "give a verdict*", "shelve *", "unshelve *"]),
    (OPERATORS, ["* out of service", "* to service", "send a test message"]),
    (ENGINEERS, ["*"]),
]


def verdicts(rules, names):
    """For each name, whether each of `CALLERS` should get through. Every pattern must decide some name."""
    patterns = {pattern: allowed for allowed, own in rules for pattern in own}
    deciding = {name: next(pattern for pattern in patterns if fnmatchcase(name, pattern)) for name in names}
    assert patterns.keys() - deciding.values() == set(), "these patterns decide nothing"
    return {name: [caller in patterns[pattern] for caller in CALLERS] for name, pattern in deciding.items()}
