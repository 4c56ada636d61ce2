"""The changelog's upgrade steps, as edits of the code that the last release showed to its users.

`released.py` calls each step, in this order, with the text of each example and of each code block in the docs. To add a
step, write a function from the old text to the new, and give `@step` a phrase from the changelog entry that tells users
to make that edit. The check fails if `CHANGELOG.md` lacks the phrase, or if the step changes nothing.

At a release, delete the steps and set `RELEASE` in `released.py`.
"""

import re
from collections.abc import Callable

Edit = Callable[[str], str]
STEPS: list[tuple[str, Edit]] = []

METHODS = "get|post|put|patch|delete"
STRING_OR_BRACKET = re.compile(r'"(?:\\.|[^"\\])*"|[()]')


def step(changelog_phrase: str) -> Callable[[Edit], Edit]:
    def register(edit: Edit) -> Edit:
        STEPS.append((changelog_phrase, edit))
        return edit

    return register


def end_of_call(code: str, start: int) -> int:
    """Returns the index of the `)` that closes the call which `start` is in."""
    depth = 0
    for token in STRING_OR_BRACKET.finditer(code, start):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if depth < 0:
            return token.start()
    raise SystemExit(f"a call is not closed: {code[start:]}")


def replace_route_functions(code: str, module: str, wrap_handler: Edit) -> str:
    """Turns each call of a route function of `module` into one of `Route`, and removes the function's import."""
    imports = rf"use tower_trie::{module}::(?:\{{([^}}]*)\}}|(\w+));"
    imported = [name for found in re.findall(imports, code) for name in re.findall(rf"\b(?:{METHODS})\b", "".join(found))]
    names = "|".join([*imported, rf"{module}::(?:{METHODS})"])
    for call in reversed(list(re.finditer(rf'(?<![\w.:])({names})(\("(?:/[^"]*)?", )', code))):
        end = end_of_call(code, call.end())
        method, handler = call[1].removeprefix(f"{module}::"), wrap_handler(code[call.end() : end])
        code = f"{code[: call.start()]}tower_trie::Route::{method}{call[2]}{handler}{code[end:]}"

    def without_functions(statement: re.Match[str]) -> str:
        kept = [name for name in re.findall(r"[\w:]+", statement[1] or statement[2]) if name not in imported]
        if len(kept) == len(re.findall(r"[\w:]+", statement[1] or statement[2])):
            return statement[0]
        return f"use tower_trie::{module}::{{{', '.join(kept)}}};" if kept else ""

    return re.sub(imports, without_functions, code)


@step("`typed::get`")
def route_functions_of_typed(code: str) -> str:
    return replace_route_functions(code, "typed", lambda handler: handler)


@step("`openapi::get`")
def route_functions_of_openapi(code: str) -> str:
    return replace_route_functions(code, "openapi", lambda handler: f"tower_trie::openapi::described({handler})")


@step("A closure needs the types")
def closures_without_types(code: str) -> str:
    return re.sub(r"\|_\|(?= async | tokio::time::sleep)", "||", code)


@step("Security::bearer()")
def security_schemes(code: str) -> str:
    code = re.sub(r"use [\w:]*utoipa::openapi::security::.*\n", "", code)
    return code.replace("SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer))", "tower_trie::openapi::Security::bearer()")


@step("`serde_json::Value`")
def documents_as_json(code: str) -> str:
    code = code.replace("{Doc, utoipa::openapi::Deprecated}", "Doc")
    code = code.replace("it.deprecated = Some(Deprecated::True)", 'it["deprecated"] = true.into()')
    code = code.replace("use tower_trie::openapi::utoipa::openapi::Server;\n", "")
    return re.sub(r"document\.servers = Some\(vec!\[Server::new\((.*)\)\]\)", r'document["servers"] = serde_json::json!([{ "url": \1 }])', code)


@step("`#[utoipa::path]`")
def utoipa_attributes(code: str) -> str:
    code = re.sub(r"#\[utoipa::path\(.*\n", "", code)
    return code.replace("Doc::of::<__path_health>()", 'Doc::new().summary("Tells whether the service is up")')


@step("`{name:any}`")
def parameters_with_slashes(code: str) -> str:
    return code.replace('"/users/{name}"', '"/users/{name:any}"') if "%2F" in code else code


@step("owns its prefix")
def paths_under_a_guarded_prefix(code: str) -> str:
    # These reached a catch-all outside the guard, which refused them as ambiguous.
    return re.sub(r'(\("/admin(?://key|/key%2F)"), 400\)', r"\1, 401)", code)


@step("use the request's port only if")
def ports_in_links_to_other_hosts(code: str) -> str:
    add_port = """let (_, port) = req.headers()["host"].to_str().unwrap().rsplit_once(':').unwrap();
    let url = url.replacen(".localhost", &format!(".localhost:{port}"), 1);
    """
    return code.replace('Ok(format!("Welcome.', add_port + 'Ok(format!("Welcome.')
