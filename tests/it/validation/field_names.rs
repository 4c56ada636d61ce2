//! The rule: an error names its field as the client sends it, whatever the `rename_all` of each struct on its path.

use std::collections::{BTreeMap, HashMap};
use std::ops::Deref;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::typed::{Form, FromRequest, Json, Query, Valid};
use tower_trie::{Rejection, Request};
use validator::Validate;

use crate::support::request;

/// The fields that a `Valid<A>` rejects in this request.
async fn bad_fields<A>(mut req: Request) -> Vec<String>
where
    Valid<A>: FromRequest<Needs = (), Rejection = Rejection>,
{
    let Err(rejection) = Valid::<A>::extract(&mut req).await else { return Vec::new() };
    assert_eq!(rejection.status(), 422, "{rejection}");
    rejection.field_errors().iter().map(|error| error.field().to_owned()).collect()
}

async fn bad_json_fields<T: Validate + DeserializeOwned + Send + 'static>(
    body: &Value,
) -> Vec<String> {
    bad_fields::<Json<T>>(request(
        "POST /",
        &[("content-type", "application/json")],
        body.to_string(),
    ))
    .await
}

/// Sets each number in `json` to 0 or 1 at random, and lists the path and the value of each.
fn randomize(
    json: &mut Value,
    path: &str,
    random: &mut fastrand::Rng,
    numbers: &mut Vec<(String, u8)>,
) {
    match json {
        Value::Object(fields) => {
            for (name, field) in fields {
                randomize(field, format!("{path}.{name}").trim_start_matches('.'), random, numbers);
            }
        }
        Value::Array(items) => {
            *items = vec![items[0].clone(); random.usize(1..3)];
            for (index, item) in items.iter_mut().enumerate() {
                randomize(item, &format!("{path}[{index}]"), random, numbers);
            }
        }
        _ => {
            let number = u8::from(random.u8(..5) > 0);
            numbers.push((path.into(), number));
            *json = number.into();
        }
    }
}

/// Checks that the rejected fields are exactly the paths that hold a 0. serde's own output gives the names.
async fn check<A: Deref<Target: Default + Serialize>>()
where
    Valid<A>: FromRequest<Needs = (), Rejection = Rejection>,
{
    for seed in 0..20 {
        let (mut body, mut numbers) = (json!(A::Target::default()), Vec::new());
        randomize(&mut body, "", &mut fastrand::Rng::with_seed(seed), &mut numbers);
        let pairs = Vec::from_iter(numbers.iter().map(|(path, number)| format!("{path}={number}")));
        let line = format!("POST /?{}", pairs.join("&"));
        let mut found = bad_fields::<A>(request(
            &line,
            &[("content-type", "application/json")],
            body.to_string(),
        ))
        .await;
        let mut expected =
            Vec::from_iter(numbers.into_iter().filter(|pair| pair.1 == 0).map(|pair| pair.0));
        found.sort();
        expected.sort();
        assert_eq!(found, expected, "{body}");
    }
}

/// Defines a module of structs for each style.
macro_rules! styles {
    ($($module:ident $style:literal,)*) => {$(
        mod $module {
            use super::*;

            #[derive(Default, Serialize, Deserialize, Validate)]
            #[serde(rename_all = $style)]
            pub struct Leaf {
                #[validate(range(min = 1))] unit_count: u8,
                #[validate(range(min = 1))] a_b: u8,
                #[validate(range(min = 1))] ab: u8,
                #[validate(range(min = 1))] line_2_id: u8,
                #[validate(range(min = 1))] r#type: u8,
                #[validate(range(min = 1))] _odd_name_: u8,
            }

            #[derive(Serialize, Deserialize, Validate)]
            #[serde(rename_all = $style)]
            pub struct Parent<T: Validate> {
                #[validate(range(min = 1))] own_count: u8,
                #[validate(nested)] only_child: T,
                #[validate(nested)] maybe_child: Option<T>,
                #[validate(nested)] line_items: Vec<T>,
                #[validate(nested)] item_rows: Vec<Vec<T>>,
            }

            impl<T: Validate + Default> Default for Parent<T> {
                fn default() -> Self {
                    let new = T::default;
                    let (line_items, item_rows) = (vec![new()], vec![vec![new()]]);
                    Self { own_count: 0, only_child: new(), maybe_child: Some(new()), line_items, item_rows }
                }
            }

            #[derive(Default, Serialize, Deserialize, Validate)]
            #[serde(rename_all = $style)]
            pub struct Flat<T: Validate> {
                #[validate(range(min = 1))] flat_count: u8,
                #[validate(nested)] plain_leaf: Leaf,
                #[serde(flatten)] #[validate(nested)] flat_member: T,
            }
        }
    )*};
}

styles! {
    lower "lowercase", upper "UPPERCASE", pascal "PascalCase", camel "camelCase", snake "snake_case",
    screaming "SCREAMING_SNAKE_CASE", kebab "kebab-case", screaming_kebab "SCREAMING-KEBAB-CASE",
}

#[tokio::test]
async fn fields_are_named_as_sent_for_every_rename_all() {
    // Each style is once outside and once inside another.
    macro_rules! check_pairs {
        ($($outer:ident $inner:ident,)*) => {$(
            check::<Json<$outer::Parent<$inner::Leaf>>>().await;
            check::<Json<$outer::Flat<$inner::Leaf>>>().await;
        )*};
    }
    check_pairs! {
        lower upper, upper pascal, pascal camel, camel snake, snake screaming, screaming kebab,
        kebab screaming_kebab, screaming_kebab lower,
    }
    check::<Query<camel::Parent<kebab::Leaf>>>().await;
    check::<Json<pascal::Flat<camel::Parent<kebab::Leaf>>>>().await;
}

#[derive(Serialize, Deserialize, Validate)]
#[serde(rename_all = "camelCase")]
struct Price {
    #[validate(range(min = 1))]
    net_amount: u8,
}

#[tokio::test]
async fn an_outermost_list_begins_the_path_with_an_index() {
    let body = json!([{ "netAmount": 1 }, { "netAmount": 0 }]);
    assert_eq!(bad_json_fields::<Vec<Price>>(&body).await, ["[1].netAmount"]);
}

#[tokio::test]
async fn an_explicit_rename_gives_the_rust_name_unless_it_is_a_style_of_that() {
    #[derive(Deserialize, Validate)]
    struct Renamed {
        #[serde(rename = "qty")]
        #[validate(range(min = 1))]
        unit_count: u8,
        #[serde(rename = "Page-Size", alias = "pageSize")]
        #[validate(range(min = 1))]
        page_size: u8,
        #[serde(rename = "cost")]
        #[validate(nested)]
        list_price: Price,
    }
    let body = json!({ "qty": 0, "pageSize": 0, "cost": { "netAmount": 0 } });
    assert_eq!(
        bad_json_fields::<Renamed>(&body).await,
        ["list_price.net_amount", "pageSize", "unit_count"]
    );
}

#[tokio::test]
async fn a_field_that_was_not_sent_has_the_name_that_the_client_should_send() {
    #[derive(Deserialize, Validate)]
    #[serde(rename_all = "camelCase")]
    struct Profile {
        #[validate(required)]
        display_name: Option<String>,
    }
    assert_eq!(bad_json_fields::<Profile>(&json!({})).await, ["displayName"]);
}

#[tokio::test]
async fn a_value_of_a_map_is_a_star_since_validator_gives_no_key() {
    #[derive(Deserialize, Validate)]
    #[serde(rename_all = "camelCase")]
    struct Prices {
        #[validate(nested)]
        by_country: HashMap<String, Price>,
        #[validate(nested)]
        by_year: BTreeMap<u16, Price>,
    }
    let (good, bad) = (json!({ "netAmount": 1 }), json!({ "netAmount": 0 }));
    let body = json!({ "byCountry": { "de": good, "fr": bad }, "byYear": { "2020": bad } });
    assert_eq!(
        bad_json_fields::<Prices>(&body).await,
        ["byCountry.*.netAmount", "byYear.*.netAmount"]
    );
}

#[tokio::test]
async fn a_field_with_an_alias_has_the_name_that_was_sent() {
    #[derive(Deserialize, Validate)]
    #[serde(rename_all = "camelCase")]
    struct Migrated {
        #[serde(alias = "unit_count")]
        #[validate(range(min = 1))]
        unit_count: u8,
    }
    let form = [("content-type", "application/x-www-form-urlencoded")];
    for name in ["unitCount", "unit_count"] {
        assert_eq!(bad_json_fields::<Migrated>(&json!({ name: 0 })).await, [name]);
        let query = request(&format!("GET /?{name}=0"), &[], ());
        assert_eq!(bad_fields::<Query<Migrated>>(query).await, [name]);
        let posted = request("POST /", &form, format!("{name}=0"));
        assert_eq!(bad_fields::<Form<Migrated>>(posted).await, [name]);
        let nested = json!([{ name: 0 }]);
        assert_eq!(bad_json_fields::<Vec<Migrated>>(&nested).await, [format!("[0].{name}")]);
    }
    // The form is parsed a second time to find the name, and that reads the keys which the type skips.
    let deep = request("POST /", &form, format!("unit_count=0&a{}=1", "[a]".repeat(100_000)));
    assert_eq!(bad_fields::<Form<Migrated>>(deep).await, ["unit_count"]);
}

#[tokio::test]
async fn the_field_of_a_transparent_struct_adds_no_name() {
    #[derive(Deserialize, Validate)]
    #[serde(transparent)]
    struct Email {
        #[validate(email)]
        text: String,
    }
    #[derive(Deserialize, Validate)]
    #[serde(transparent)]
    struct Prices {
        #[validate(length(min = 1), nested)]
        list: Vec<Price>,
    }
    #[derive(Deserialize, Validate)]
    #[serde(rename_all = "camelCase")]
    struct Contact {
        #[validate(nested)]
        reply_to: Email,
    }
    assert_eq!(bad_json_fields::<Contact>(&json!({ "replyTo": "x" })).await, ["replyTo"]);
    assert_eq!(
        bad_fields::<Query<Contact>>(request("GET /?replyTo=x", &[], ())).await,
        ["replyTo"]
    );
    assert_eq!(bad_json_fields::<Prices>(&json!([{ "netAmount": 0 }])).await, ["[0].netAmount"]);
    assert_eq!(bad_json_fields::<Prices>(&json!([])).await, [""]);
}

#[tokio::test]
async fn a_byte_order_mark_changes_no_name() {
    #[derive(Deserialize, Validate)]
    struct Offer {
        #[serde(flatten)]
        #[validate(nested)]
        price: Price,
    }
    let req =
        request("POST /", &[("content-type", "application/json")], "\u{FEFF}{\"netAmount\":0}");
    assert_eq!(bad_fields::<Json<Offer>>(req).await, ["netAmount"]);
}
