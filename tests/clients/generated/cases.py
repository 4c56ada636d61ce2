"""The values that each generated client sends to `server.rs`, and must get back."""

from typing import Any, NamedTuple


class Case(NamedTuple):
    route: str
    # The handler must receive this value, and the client must decode it from the response.
    value: Any
    # What the client is given, if that is not `value`.
    sent: Any = None
    # The secret for each security scheme.
    credentials: dict[str, str] | None = None
    status: int = 200


KEY = "67e55044-10b1-426f-9247-bb680e5fe0c8"
TEXT = 'a,b & c=d+e "é" 100%'
BIG = 5_000_000_000_000
POINT = {"x": -3, "y": 1.5}
WINDOW = {"from": "2024-02-29", "hours": [9, 17], "corner": POINT}
ALL_FIELDS = {
    "limit": 4_000_000_000,
    "offset": BIG,
    "author": TEXT,
    "ratio": -2.5,
    "exact": True,
    "color": "green",
    "key": KEY,
    "since": "2024-02-29T12:30:00Z",
    "ids": [1, -BIG],
    "tags": ["a", "b,c", TEXT],
    "colors": ["red", "blue"],
    "window": WINDOW,
}
NO_OPTIONS = dict.fromkeys(["offset", "author", "color", "key", "since"]) | {"tags": [], "colors": [], "window": WINDOW | {"hours": []}}
FEWEST_FIELDS = NO_OPTIONS | {"limit": 0, "ratio": 0.25, "exact": False, "ids": [7]}
HEADERS = [{"x-trace": "a b,c", "x-retries": 3}, {"x-trace": "a", "x-retries": None}]
COOKIES = {"theme": "dark"}
DELIVERIES = [{"title": TEXT, "tags": ["a", "b,c"], "size": {"width": 3, "height": 4}}, {"title": "short", "tags": ["a"], "size": None}]
COMMANDS = [{"action": "rename", "name": TEXT}, {"action": "paint", "color": "red"}]
LABELS = {"team": TEXT, "tier": "1"}
SCALARS = {
    "id": BIG,
    "owner": BIG,
    "count": 4_000_000_000,
    "len": BIG,
    "delta": -BIG,
    "ratio": 0.125,
    "exact": True,
    "text": TEXT,
    "key": KEY,
    "day": "2024-02-29",
    "at": "2024-02-29T12:30:00Z",
    "color": "red",
    "maybe_text": None,
    "maybe_color": None,
    "maybe_point": None,
}
COLLECTIONS = {
    "grid": [[1, 2], [], [3]],
    "set": ["a", "b"],
    "pair": [7, "seven"],
    "by_name": {"home": POINT},
    "by_number": {"1": "one", "20": "twenty"},
    "free": {"any": [1, "two"]},
    "free_list": [1, "two", {"three": True}],
    "free_map": {"a": 1, "b": [False]},
    "tree": {"label": "root", "children": [{"label": "leaf", "children": []}]},
}
ALERTS = [{"kind": "resolved"}, {"kind": "firing", "level": 3}, {"kind": "silenced", "level": 3}, {"kind": "moved_to"} | POINT]
ENUMS = {
    "external": ["Empty", "Unknown", {"Count": 2}, {"Square": {"side": 3}}],
    "internal": ALERTS,
    "adjacent": [{"type": "Ping"}, {"type": "Text", "data": TEXT}, {"type": "Move", "data": {"to": POINT}}],
    "untagged": [7, "seven", POINT],
    "maybe": ALERTS[1],
}


def problem(status: int, title: str, detail: str) -> dict[str, Any]:
    return {"type": "about:blank", "title": title, "status": status, "detail": detail}


CASES = [
    Case("get /path/{id}/{key}/{color}/{day}/{name}", {"id": BIG, "key": KEY, "color": "green", "day": "2024-02-29", "name": TEXT}),
    *(Case(route, fields) for route in ["get /query", "post /form"] for fields in [ALL_FIELDS, FEWEST_FIELDS]),
    *(Case(route, command) for route in ["get /command", "post /command"] for command in COMMANDS),
    Case("get /labels", LABELS, sent={"others": LABELS}),
    *(Case("get /context", {"headers": headers, "cookies": COOKIES}, sent=headers | COOKIES) for headers in HEADERS),
    *(Case("post /delivery", form) for form in DELIVERIES),
    *(Case("post /upload", {"form": form, "photo": TEXT}, sent=form | {"photo": TEXT}) for form in DELIVERIES),
    Case("post /scalars", SCALARS),
    Case("post /scalars", SCALARS | {"maybe_text": "", "maybe_color": "blue", "maybe_point": POINT}),
    Case("post /collections", COLLECTIONS),
    Case("post /enums", ENUMS),
    Case("post /enums", ENUMS | {"maybe": None}),
    *(Case("post /alert", alert) for alert in ALERTS),
    Case("post /page", {"items": [POINT, POINT], "next": "2"}),
    Case("post /created", POINT, status=201),
    Case("post /chosen", POINT, status=202),
    Case("get /login", "ada", sent={}, credentials={"token": "ada"}),
    Case("get /login", problem(401, "Unauthorized", "send a bearer token"), sent={}, status=401),
    Case("get /key", "Key secret", sent={}, credentials={"authorization": "Key secret"}),
    *(Case("get /version", version, sent={"version": version}) for version in "12"),
]
