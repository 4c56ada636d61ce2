"""Makes the calls in `calls.json` with one of the two generated Python clients, which are in the working directory.

Every value goes through the client's own types, both on its way out and on its way back.
"""

import datetime
import importlib
import io
import json
import re
import sys
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

Json = Any
TypeHint = Any


def letters(name: str) -> str:
    """The part of a name that each generator keeps when it makes an identifier."""
    return re.sub("[^a-z0-9]", "", name.lower())


def build(hint: TypeHint, value: Json) -> object:
    """Makes a value of the generated type `hint` from JSON."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        choices = [choice for choice in arguments if getattr(choice, "__name__", "") not in ("Unset", "NoneType")]
        for choice in choices[:-1]:
            try:
                return build(choice, value)
            except (KeyError, TypeError, ValueError):
                continue
        return build(choices[-1], value)
    if origin is list:
        return [build(arguments[0], item) for item in value]
    if origin is typing.Literal:
        return arguments[arguments.index(value)]
    if origin is dict:
        return {key: build(arguments[1], item) for key, item in value.items()}
    if hint in (datetime.date, datetime.datetime):
        return hint.fromisoformat(value.replace("Z", "+00:00"))
    return hint.from_dict(value) if hasattr(hint, "from_dict") else hint(value)


def keyword_arguments(function: Callable[..., Any], values: dict[str, Json]) -> dict[str, Any]:
    hints = typing.get_type_hints(function)
    names = {letters(name): name for name in hints}
    return {names[letters(name)]: build(hints[names[letters(name)]], value) for name, value in values.items()}


def parameters_of(call: Json) -> dict[str, Json]:
    return {name: value for place in call["parameters"].values() for name, value in place.items()}


def with_openapi_python_client(origin: str, call: Json) -> tuple[int, Json]:
    package = importlib.import_module("shapes_client")
    function = importlib.import_module(f"shapes_client.api.default.{call['id']}").sync_detailed
    client = package.Client(origin, httpx_args={"trust_env": False})
    for scheme, secret in call["credentials"].items():
        client = package.AuthenticatedClient(origin, secret, "Bearer" if scheme == "token" else "", httpx_args={"trust_env": False})
    body = {"body": call["body"] | {name: b"" for name in call["files"]}} if "body" in call else {}
    arguments = keyword_arguments(function, parameters_of(call) | body)
    for name, text in call["files"].items():
        setattr(arguments["body"], name, package.types.File(io.BytesIO(text.encode()), "upload.txt"))
    response = function(client=client, **arguments)
    return response.status_code, response.parsed.to_dict() if hasattr(response.parsed, "to_dict") else response.parsed


def with_openapi_generator(origin: str, call: Json) -> tuple[int, Json]:
    package = importlib.import_module("openapi_client")
    settings = package.Configuration(origin, access_token=call["credentials"].get("token"), api_key=call["credentials"])
    # The generated functions take cookie parameters but do not send them, so their users have to do this.
    cookies = "; ".join(f"{name}={value}" for name, value in call["parameters"].get("cookie", {}).items())
    client = package.ApiClient(settings, cookie=cookies)
    function = getattr(package.DefaultApi(client), f"{call['id']}_with_http_info")
    body = call.get("body", {})
    if call.get("media_type") == "application/json":
        body = {next(iter(typing.get_type_hints(function))): body}
    files = {name: ("upload.txt", text.encode()) for name, text in call["files"].items()}
    try:
        response = function(**keyword_arguments(function, parameters_of(call) | body), **files)
    except package.ApiException as error:
        return error.status, client.sanitize_for_serialization(error.data)
    return response.status_code, client.sanitize_for_serialization(response.data)


def main() -> None:
    sys.path.insert(0, ".")
    send = {"openapi-python-client": with_openapi_python_client, "openapi-generator": with_openapi_generator}[sys.argv[1]]
    for call in json.loads(Path("calls.json").read_text()):
        try:
            result = send(sys.argv[2], call)
        except Exception as error:  # `check.py` reports it together with the case.
            result = 0, repr(error)
        print(json.dumps(result))


if __name__ == "__main__":
    main()
