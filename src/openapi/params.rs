//! Path parameters and servers, from a route's patterns.

use utoipa::openapi::path::{Parameter, ParameterIn};
use utoipa::openapi::schema::{ObjectBuilder, SchemaFormat, Type};
use utoipa::openapi::server::ServerVariableBuilder;
use utoipa::openapi::{Required, Server};

use crate::{ParamInfo, RouteInfo};

/// What a `Doc` has `given` for it is kept, but a constraint decides the schema.
pub(super) fn parameter(param: &ParamInfo, name: &str, given: Option<&Parameter>) -> Parameter {
    let mut parameter = given.cloned().unwrap_or_default();
    (parameter.name, parameter.parameter_in) = (name.into(), ParameterIn::Path);
    parameter.required = Required::True;
    let schema = param.constraint().and_then(schema_of);
    let notes = [
        parameter.description.take(),
        param.constraint().filter(|_| schema.is_none()).map(|it| format!("It must match `{it}`.")),
        param.is_catch_all().then(|| "It may hold slashes, which need no escaping.".into()),
    ];
    let notes = Vec::from_iter(notes.into_iter().flatten());
    parameter.description = (!notes.is_empty()).then(|| notes.join(" "));
    if schema.is_some() || parameter.schema.is_none() {
        parameter.content.clear();
        parameter.schema = Some(schema.unwrap_or_else(text).into());
    }
    parameter
}

fn text() -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String)
}

fn schema_of(constraint: &str) -> Option<ObjectBuilder> {
    let format = |name: &str| Some(SchemaFormat::Custom(name.into()));
    let integer = |name| ObjectBuilder::new().schema_type(Type::Integer).format(format(name));
    Some(match constraint {
        "u64" => integer("uint64").minimum(Some(0)),
        "i64" => integer("int64"),
        "uuid" => text().format(format("uuid")),
        "alpha" => text().pattern(Some("^[A-Za-z]+$")),
        "alnum" => text().pattern(Some("^[A-Za-z0-9]+$")),
        regex if is_portable_regex(regex) => text().pattern(Some(format!("^(?:{regex})$"))),
        _ => return None,
    })
}

fn is_portable_regex(text: &str) -> bool {
    let is_name = text.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-');
    let is_portable_escape = |after: &str| {
        after
            .chars()
            .next()
            .is_none_or(|c| "dDwWsS".contains(c) || !c.is_alphanumeric() && !"<>".contains(c))
    };
    let plain = text.replace("(?:", "");
    let has_nested_class = plain.split('[').skip(1).any(|class| !class.contains(']'));
    !(is_name
        || has_nested_class
        || ["(?", "&&", "--", "~~", "[]", "[^]"].iter().any(|it| plain.contains(it)))
        && text.split('\\').skip(1).all(is_portable_escape)
}

/// It has no scheme, so it keeps the document's own.
pub(super) fn server(route: &RouteInfo) -> Option<Server> {
    let mut server = Server::new(format!("//{}", route.host_template()?));
    for param in route.params().filter(ParamInfo::is_in_host) {
        let variable = ServerVariableBuilder::new().default_value(param.name()).build();
        server.variables.get_or_insert_default().insert(param.name().into(), variable);
    }
    Some(server)
}
