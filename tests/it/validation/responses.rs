//! What the client and the handler get when a value breaks its rules.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use futures_util::FutureExt;
use regex::Regex;
use serde::Deserialize;
use serde_json::{Value, json};
use tower_trie::middleware::defaults;
use tower_trie::typed::{Cookies, Form, FromRequest, Headers, Json, Path, Query, Valid};
use tower_trie::{
    FieldError, Group, IntoResponse, Rejection, RejectionKind, Request, problem_json,
};
use validator::{Validate, ValidationError, ValidationErrors, ValidationErrorsKind};

use crate::support::alloc::allocations;
use crate::support::logs::Logs;
use crate::support::{Reply, build, build_error, call, request, send};

#[derive(Deserialize, Validate)]
#[serde(rename_all = "camelCase")]
struct Order {
    #[validate(length(min = 1, max = 4))]
    title: String,
    #[validate(nested)]
    line_items: Vec<Item>,
}

#[derive(Debug, Deserialize, Validate)]
#[serde(rename_all = "camelCase")]
struct Item {
    #[validate(range(min = 1))]
    unit_count: u8,
}

fn post(body: impl ToString) -> Request {
    request("POST /", &[("content-type", "application/json")], body.to_string())
}

fn order(title: &str, counts: impl IntoIterator<Item = u8>) -> Request {
    let items = Vec::from_iter(counts.into_iter().map(|count| json!({ "unitCount": count })));
    post(json!({ "title": title, "lineItems": items }))
}

fn orders() -> Group {
    Group::new().post("/", async |Valid(Json(order)): Valid<Json<Order>>| order.title)
}

fn body_of(reply: &Reply) -> Value {
    serde_json::from_str(&reply.text).unwrap()
}

#[tokio::test]
async fn a_422_lists_every_bad_field_in_a_stable_order() {
    let (plain, problems) = (build(orders()), build(orders().format_errors(problem_json)));
    let counts = [1, 1, 0, 1, 1, 1, 1, 1, 1, 1, 0];
    let message = "lineItems[2].unitCount: must be at least 1; lineItems[10].unitCount: must be at least 1; \
                   title: must have at least 1 and at most 4 characters";
    // Each run gives validator's hash maps another order.
    for _ in 0..20 {
        assert_eq!(send(&plain, order("", counts)).await.pair(), (422, &*format!("{message}\n")));
    }
    let expected = json!({
        "type": "about:blank", "title": "Unprocessable Entity", "status": 422,
        "detail": message, "field": "lineItems[2].unitCount",
        "errors": [
            { "field": "lineItems[2].unitCount", "detail": "must be at least 1" },
            { "field": "lineItems[10].unitCount", "detail": "must be at least 1" },
            { "field": "title", "detail": "must have at least 1 and at most 4 characters" },
        ],
    });
    assert_eq!(body_of(&send(&problems, order("", counts)).await), expected);

    // A length counts characters, as JSON Schema does, and not bytes.
    assert_eq!(send(&plain, order("\u{1F600}\u{e9}\u{e9}\u{e9}", [1])).await.status, 200);
    for unreadable in ["{", r#"{"title": 1}"#, r#"{"title": ""}"#] {
        assert_eq!(send(&plain, post(unreadable)).await.status, 400);
    }
}

#[tokio::test]
async fn valid_wraps_each_argument_and_can_be_optional() {
    let router = build(
        Group::new()
            .get("/path/{unitCount}", async |_: Valid<Path<Item>>| "ok")
            .get("/query", async |_: Valid<Query<Item>>| "ok")
            .post("/form", async |_: Valid<Form<Item>>| "ok")
            .get("/headers", async |_: Valid<Headers<Item>>| "ok")
            .get("/cookies", async |_: Valid<Cookies<Item>>| "ok")
            .post("/", async |item: Option<Valid<Json<Item>>>| {
                format!("{:?}", item.map(|item| item.unit_count))
            }),
    );
    let form = [("content-type", "application/x-www-form-urlencoded")];
    for (count, status) in [("1", 200), ("0", 422), ("x", 400)] {
        let pair = format!("unitCount={count}");
        for (req, name) in [
            (request(&format!("GET /path/{count}"), &[], ()), "unitCount"),
            (request(&format!("GET /query?{pair}"), &[], ()), "unitCount"),
            (request("POST /form", &form, pair.clone()), "unitCount"),
            (request("GET /headers", &[("UnitCount", count)], ()), "unitcount"),
            (request("GET /cookies", &[("cookie", &pair)], ()), "unitCount"),
        ] {
            let reply = send(&router, req).await;
            assert_eq!(reply.status, status, "{reply:?}");
            assert!(
                status != 422 || reply.text == format!("{name}: must be at least 1\n"),
                "{reply:?}"
            );
        }
    }
    assert_eq!(call(&router, "POST /").await.pair(), (200, "None"));
    assert_eq!(send(&router, post(r#"{"unitCount": 2}"#)).await.pair(), (200, "Some(2)"));
    assert_eq!(send(&router, post(r#"{"unitCount": 0}"#)).await.status, 422);
}

#[test]
fn the_build_still_checks_the_wrapped_argument() {
    assert!(
        build_error(Group::new().get("/{id}", async |_: Valid<Path<Item>>| ""))
            .contains("unitCount")
    );
    assert!(build_error(Group::new().get("/", async |_: Valid<Form<Item>>| "")).contains("GET"));
    assert!(
        build_error(Group::new().get("/{id}", async |_: Option<Valid<Path<Item>>>| ""))
            .contains("unitCount")
    );
}

#[tokio::test]
async fn a_format_and_a_handler_can_read_and_make_field_errors() {
    let list = |rejection: &Rejection| {
        let errors = rejection.field_errors().iter();
        String::from_iter(
            errors.map(|error| format!("<{}|{}|{}>", error.field(), error.code(), error.detail())),
        )
    };
    let taken = async || {
        Rejection::invalid_fields([FieldError::new("email", "taken", "is already\ntaken")])
    };
    let handed_over = async move |item: Result<Valid<Query<Item>>, Rejection>| {
        let rejection = item.unwrap_err();
        format!("{} {}", rejection.kind(), list(&rejection))
    };
    let app = orders().get("/taken", taken).get("/result", handed_over);
    let router = build(app.format_errors(move |rejection: &Rejection| {
        (rejection.status(), list(rejection)).into_response()
    }));
    let reply = send(&router, order("a", [0])).await;
    assert_eq!(reply.pair(), (422, "<lineItems[0].unitCount|range|must be at least 1>"));
    assert_eq!(call(&router, "GET /taken").await.pair(), (422, r"<email|taken|is already\ntaken>"));
    let reply = call(&router, "GET /result?unitCount=0").await;
    assert_eq!(reply.pair(), (200, "validation <unitCount|range|must be at least 1>"));
    assert_eq!(call(&router, "GET /result").await.pair(), (200, "query "));
}

static DIGITS: LazyLock<Regex> = LazyLock::new(|| Regex::new("^[0-9]+$").unwrap());

fn never<T>(_: T) -> Result<(), ValidationError> {
    Err(ValidationError::new("never"))
}

#[derive(Default, Deserialize, Validate)]
#[serde(default)]
#[validate(schema(function = never, message = "the dates overlap", skip_on_field_errors = false))]
struct AllRules {
    #[validate(length(equal = 1), email, url, ip(v4), non_control_character, regex(path = *DIGITS))]
    #[validate(contains(pattern = "@"), does_not_contain(pattern = "2"), must_match(other = second))]
    first: String,
    #[validate(length(max = 3, message = "Keep it short"), custom(function = never))]
    second: String,
    #[validate(length(min = 2))]
    list: Vec<u8>,
    #[validate(range(exclusive_min = 0.1, max = 2.0))]
    ratio: f32,
    #[validate(range(min = -5, exclusive_max = 0))]
    debt: i64,
    #[validate(required)]
    unsent: Option<u8>,
}

#[tokio::test]
async fn each_rule_has_a_plain_message_and_no_value_is_repeated() {
    let logs = Logs::capture();
    let app = Group::new().post("/", async |_: Valid<Json<AllRules>>| "").layer(defaults());
    let secrets = || post(json!({ "first": "hunter2\u{1}", "second": "hunter3" }));
    let reply = send(&build(app.clone().format_errors(problem_json)), secrets()).await;
    let errors = body_of(&reply)["errors"].take();
    let text = |error: &Value, key: &str| error[key].as_str().unwrap().to_owned();
    let listed = errors
        .as_array()
        .unwrap()
        .iter()
        .map(|error| text(error, "field") + ": " + &text(error, "detail"));
    let expected = [
        ": the dates overlap",
        "debt: must be at least -5 and less than 0",
        "first: must contain \"@\"",
        "first: must not contain \"2\"",
        "first: must be an email address",
        "first: must be an IP address of the right version",
        "first: must have exactly 1 character",
        "first: must match the other field",
        "first: must not contain control characters",
        "first: must match the required pattern",
        "first: must be a URL",
        "list: must have at least 2 items",
        "ratio: must be greater than 0.1 and at most 2",
        "second: Keep it short",
        "second: is invalid",
        "unsent: is required",
    ];
    assert_eq!(Vec::from_iter(listed), expected);

    let plain = send(&build(app), secrets()).await;
    assert!(
        plain.text.starts_with("the dates overlap; debt: ")
            && plain.text.ends_with("unsent: is required\n")
    );
    let rejection = Valid::<Json<AllRules>>::extract(&mut secrets()).await.err().unwrap();
    let logged = logs.take();
    assert!(logged.contains("422"), "{logged}");
    for shown in
        [reply.text, plain.text, logged, format!("{rejection:?} {:?}", rejection.field_errors())]
    {
        assert!(!shown.contains("hunter"), "{shown}");
    }
}

#[tokio::test]
async fn a_hundred_thousand_bad_items_get_a_bounded_response() {
    let router = build(orders().format_errors(problem_json));
    let reply = send(&router, order("", std::iter::repeat_n(0, 100_000))).await;
    let body = body_of(&reply);
    assert_eq!((reply.status.as_u16(), &body["omittedErrors"]), (422, &json!(99_901)));
    let fields =
        body["errors"].as_array().unwrap().iter().map(|error| error["field"].as_str().unwrap());
    assert!(fields.eq((0..100).map(|index| format!("lineItems[{index}].unitCount"))));
    assert!(
        body["detail"].as_str().unwrap().ends_with("; and 99901 more") && reply.text.len() < 16_000
    );

    for (count, omitted) in [(100, 0), (101, 1)] {
        let own = Rejection::invalid_fields(
            (0..count).map(|index| FieldError::new(index, "taken", "is taken")),
        );
        assert_eq!((own.kind(), own.field_errors().len()), (RejectionKind::Validation, 100));
        assert_eq!(own.omitted_field_errors(), omitted);
    }
}

#[test]
fn a_valid_request_allocates_only_for_its_rules() {
    let (mut first, mut second) = (order("a", [1, 2, 3]), order("a", [1, 2, 3]));
    let by_hand = allocations(|| {
        Json::<Order>::extract(&mut first).now_or_never().unwrap().unwrap().validate().is_ok()
    });
    let wrapped =
        allocations(|| Valid::<Json<Order>>::extract(&mut second).now_or_never().unwrap().is_ok());
    assert_eq!(wrapped, (by_hand.0, true));
}

#[tokio::test]
async fn a_bad_value_that_json_cannot_hold_is_a_422_too() {
    #[derive(Deserialize, Validate)]
    struct Transfer {
        #[validate(range(max = 100))]
        amount: u128,
        #[serde(default, deserialize_with = "pairs")]
        #[validate(length(max = 0))]
        by_point: BTreeMap<(u8, u8), u8>,
    }
    fn pairs<'de, D: serde::Deserializer<'de>>(
        input: D,
    ) -> Result<BTreeMap<(u8, u8), u8>, D::Error> {
        Vec::deserialize(input).map(BTreeMap::from_iter)
    }
    let router = build(Group::new().post("/", async |_: Valid<Json<Transfer>>| ""));
    let huge = format!(r#"{{"amount": {}}}"#, u128::MAX);
    for body in [&huge, r#"{"amount": 1, "by_point": [[[1, 2], 3]]}"#] {
        assert_eq!(
            send(&router, post(body)).await.pair(),
            (422, "a field breaks one of its rules\n")
        );
    }
}

#[tokio::test]
async fn a_panic_in_a_custom_rule_stays_a_500() {
    #[derive(Deserialize, Validate)]
    struct Code {
        #[validate(custom(function = is_even))]
        digits: String,
    }
    fn is_even(digits: &str) -> Result<(), ValidationError> {
        if serde_json::from_str::<u8>(digits).unwrap().is_multiple_of(2) {
            Ok(())
        } else {
            never(digits)
        }
    }
    let router = build(Group::new().post("/", async |_: Valid<Json<Code>>| "").layer(defaults()));
    assert_eq!(send(&router, post(r#"{"digits": "x"}"#)).await.status, 500);
}

#[tokio::test]
async fn a_key_that_the_client_chose_is_not_logged() {
    #[derive(Deserialize)]
    struct Quotas(BTreeMap<String, u8>);
    impl Validate for Quotas {
        fn validate(&self) -> Result<(), ValidationErrors> {
            let broken = || ValidationErrorsKind::Field(vec![ValidationError::new("unknown")]);
            Err(ValidationErrors(self.0.keys().map(|key| (key.clone().into(), broken())).collect()))
        }
    }
    let logs = Logs::capture();
    let app = orders().post("/quotas", async |_: Valid<Json<Quotas>>| "").layer(defaults());
    let router = build(app);
    let quotas =
        request("POST /quotas", &[("content-type", "application/json")], r#"{"hunter2": 1}"#);
    assert_eq!(send(&router, quotas).await.pair(), (422, "hunter2: is invalid\n"));
    send(&router, order("", [])).await;
    let logged = logs.take();
    assert!(logged.contains("title") && !logged.contains("hunter2"), "{logged}");
}
