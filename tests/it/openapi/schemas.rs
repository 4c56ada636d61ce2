//! Schemas in the document: what they hold, and their names.
#![allow(dead_code, deprecated)]

use std::collections::{BTreeMap, BTreeSet, HashMap};

use http::StatusCode;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::openapi::{Doc, Info, described, document};
use tower_trie::typed::{Form, Query};
use tower_trie::{Group, Json, Route};

use crate::support::described::*;
use crate::support::{build, call, echo};

/// A ship.
#[derive(Serialize, Deserialize, JsonSchema)]
struct Ship {
    name: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Dock {
    depth: u8,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Page<T> {
    items: Vec<T>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Pair<A, B>(A, B);

#[derive(Serialize, Deserialize, JsonSchema)]
struct Tree {
    children: Vec<Tree>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", deny_unknown_fields)]
enum Internal {
    /// Nothing.
    Unit,
    Ship(Ship),
    Fields {
        free: Value,
        when: Option<Dock>,
    },
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "t", content = "c")]
enum Adjacent {
    Unit,
    Tuple(u8, Ship),
}

#[derive(Serialize, Deserialize, JsonSchema)]
enum External {
    A,
    /// With a comment.
    B,
    C(Box<External>),
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Untagged {
    Number(f32),
    List([i128; 2]),
    Nothing,
}

#[derive(Serialize, Deserialize, JsonSchema)]
enum Never {}

#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-own" = {"a": [1]}, "if" = {"required": ["free"]}, "then" = true))]
struct Everything {
    free: Value,
    #[serde(flatten)]
    tagged: Adjacent,
    #[serde(flatten)]
    rest: HashMap<String, Value>,
    all: (Internal, External, Untagged, Option<Never>, Tree, (), char),
    by_number: BTreeMap<u32, BTreeSet<uuid::Uuid>>,
    #[schemars(range(min = 0.5, max = 2.0), example = 1.0)]
    ratio: f64,
    #[serde(default)]
    #[deprecated]
    #[schemars(length(min = 1), regex(pattern = "^a"))]
    old: Option<String>,
    #[serde(skip_deserializing)]
    made: u64,
    #[serde(skip_serializing)]
    secret: String,
}

fn answers<T: Serialize + JsonSchema + Send + 'static>(path: &str) -> Route {
    Route::get(path, described(async || -> Json<T> { unreachable!() }))
}

fn reads<T: DeserializeOwned + JsonSchema + Send + 'static>(path: &str) -> Route {
    Route::post(path, described(async |_: Json<T>| {}))
}

fn answered<'a>(document: &'a Value, path: &str) -> &'a Value {
    json_schema(&document["paths"][path]["get"]["responses"]["200"])
}

fn read<'a>(document: &'a Value, path: &str) -> &'a Value {
    json_schema(&document["paths"][path]["post"]["requestBody"])
}

#[track_caller]
fn check_unchanged<T: Serialize + DeserializeOwned + JsonSchema + Send + 'static>() {
    let settings = SchemaSettings::draft2020_12()
        .with(|it| it.definitions_path = "/components/schemas".into());
    // The schemas `true` and `false` become objects, except inside another schema.
    let as_object = |schema: Value| match schema {
        Value::Bool(true) => json!({}),
        Value::Bool(false) => json!({"not": {}}),
        other => other,
    };
    for is_read in [true, false] {
        let route = if is_read { reads::<T>("/") } else { answers::<T>("/") };
        let (document, warnings) = with_warnings(&build(Group::new().route(route)));
        assert!(warnings.lines().all(|line| line.contains("nothing enforces")), "{warnings}");
        let settings = if is_read { settings.clone() } else { settings.clone().for_serialize() };
        let mut generator = settings.into_generator();
        let root = as_object(generator.subschema_for::<T>().to_value());
        assert_eq!(*if is_read { read(&document, "/") } else { answered(&document, "/") }, root);
        assert_eq!(
            keys(&document["components"]["schemas"]),
            Vec::from_iter(generator.definitions().keys())
        );
        for (name, schema) in generator.definitions() {
            assert_eq!(document["components"]["schemas"][name], as_object(schema.clone()));
        }
    }
}

#[test]
fn a_schema_that_every_tool_reads_passes_unchanged() {
    check_unchanged::<Tree>();
    check_unchanged::<Untagged>();
    check_unchanged::<Value>();
    check_unchanged::<Option<Ship>>();
    check_unchanged::<(u8, Ship)>();
    check_unchanged::<HashMap<String, Option<i64>>>();
    check_unchanged::<Never>();
}

/// Leaves the schemas of `T` from before and after the adjustments for `.ci/openapi.py`, with valid samples. That
/// script changes the samples at random, and has a JSON Schema validator check that both schemas judge each alike.
#[track_caller]
fn leave_for_comparison<T: DeserializeOwned + JsonSchema + Send + 'static>(samples: Value) {
    serde_json::from_value::<Vec<T>>(samples.clone()).unwrap();
    let (document, _) = with_warnings(&build(Group::new().route(reads::<T>("/"))));
    let adjusted = json!({"allOf": [read(&document, "/")], "components": document["components"]});
    let pair =
        json!({"original": schemars::schema_for!(T), "adjusted": adjusted, "samples": samples});
    let folder = concat!(env!("CARGO_TARGET_TMPDIR"), "/openapi/adjusted");
    std::fs::create_dir_all(folder).unwrap();
    std::fs::write(format!("{folder}/{}.json", T::schema_name()), pair.to_string()).unwrap();
}

#[test]
fn an_adjusted_schema_allows_the_same_values() {
    #[derive(Deserialize, JsonSchema)]
    #[serde(tag = "kind")]
    enum Open {
        Ship(Ship),
        Count { n: u16 },
    }
    let ship = json!({"kind": "Ship", "name": "a"});
    leave_for_comparison::<Open>(json!([ship, {"kind": "Count", "n": 1}]));
    leave_for_comparison::<Internal>(
        json!([ship, {"kind": "Unit"}, {"kind": "Fields", "free": 1, "when": {"depth": 1}}]),
    );
    leave_for_comparison::<Adjacent>(
        json!([{"t": "Unit"}, {"t": "Tuple", "c": [1, {"name": "a"}]}]),
    );
    leave_for_comparison::<External>(json!(["A", "B", {"C": {"C": "B"}}]));
    leave_for_comparison::<Everything>(json!([{
        "free": [1], "t": "Unit", "other": 1, "ratio": 1.0, "old": "ab", "secret": "s",
        "all": [{"kind": "Unit"}, "A", 1.5, null, {"children": []}, null, "c"],
        "by_number": {"7": ["67e55044-10b1-426f-9247-bb680e5fe0c8"]},
    }]));
}

#[test]
fn a_generic_type_is_named_with_its_arguments_and_refers_to_them() {
    let group = Group::new()
        .route(answers::<Page<Ship>>("/a"))
        .route(answers::<Page<Vec<Dock>>>("/b"))
        .route(answers::<Pair<Ship, Dock>>("/c"))
        .route(answers::<Box<Tree>>("/d"));
    let document = document_of(group);
    let schemas = &document["components"]["schemas"];
    assert_eq!(
        keys(schemas),
        ["Dock", "Page_Ship", "Page_Vec_Dock", "Pair_Ship_Dock", "Ship", "Tree"]
    );
    assert_eq!(
        follow(&document, answered(&document, "/a"))["properties"]["items"]["items"],
        named("Ship")
    );
    assert_eq!(schemas["Page_Vec_Dock"]["properties"]["items"]["items"]["items"], named("Dock"));
    assert_eq!(keys(&schemas["Ship"]["properties"]), ["name"]);
    assert_eq!(schemas["Tree"]["properties"]["children"]["items"], named("Tree"));
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Account {
    #[serde(skip_deserializing)]
    id: u64,
    #[serde(rename(serialize = "out", deserialize = "in"))]
    ship: Ship,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Bank {
    accounts: Vec<Account>,
}

#[test]
fn a_type_that_deserializes_and_serializes_differently_has_two_schemas() {
    let document = document_of(Group::new().route(answers::<Bank>("/")).route(reads::<Bank>("/")));
    let schemas = &document["components"]["schemas"];
    assert_eq!(keys(schemas), ["Account", "AccountInput", "Bank", "BankInput", "Ship"]);
    assert_eq!(
        (answered(&document, "/"), read(&document, "/")),
        (&named("Bank"), &named("BankInput"))
    );
    assert_eq!(schemas["BankInput"]["properties"]["accounts"]["items"], named("AccountInput"));
    assert_eq!(keys(&schemas["Account"]["properties"]), ["id", "out"]);
    assert_eq!(keys(&schemas["AccountInput"]["properties"]), ["in"]);
}

mod other {
    #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
    pub struct Ship {
        pub tons: u8,
    }

    #[derive(serde::Serialize, schemars::JsonSchema)]
    #[schemars(rename = "Größe / ~size")]
    pub struct Size(u8);
}

#[test]
fn two_types_of_one_name_stay_apart_and_every_name_is_valid() {
    let group = Group::new()
        .route(answers::<Ship>("/a"))
        .route(answers::<other::Ship>("/b"))
        .route(reads::<other::Ship>("/c"))
        .route(reads::<Ship>("/d"))
        .route(answers::<other::Size>("/e"));
    let document = document_of(group);
    let all = [
        answered(&document, "/a"),
        answered(&document, "/b"),
        read(&document, "/c"),
        read(&document, "/d"),
    ];
    assert_eq!(
        all.map(|it| keys(&follow(&document, it)["properties"])),
        [["name"], ["tons"], ["tons"], ["name"]]
    );
    assert_eq!(answered(&document, "/e"), &named("Gr__e____size"));
    assert_eq!(follow(&document, answered(&document, "/e"))["maximum"], 255);
}

#[test]
fn no_name_shifts_whichever_other_routes_there_are() {
    let makers: [fn(&str) -> Route; 11] = [
        answers::<Vec<Page<Tree>>>,
        answers::<Pair<Page<String>, Option<Dock>>>,
        answers::<Page<Ship>>,
        answers::<Page<Dock>>,
        answers::<Page<u8>>,
        reads::<Page<Ship>>,
        answers::<Pair<Ship, Dock>>,
        answers::<Pair<Dock, Dock>>,
        reads::<Bank>,
        reads::<Tree>,
        answers::<Internal>,
    ];
    let alone = makers.map(|make| document_of(Group::new().route(make("/"))));
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let mut chosen = rng.choose_multiple(0..makers.len(), 5);
        rng.shuffle(&mut chosen);
        let routes = chosen.iter().enumerate().map(|(at, &it)| makers[it](&format!("/{at}")));
        let document = document_of(routes.fold(Group::new(), Group::route));
        for (at, &it) in chosen.iter().enumerate() {
            let path = format!("/{at}");
            assert_eq!(answered(&document, &path), answered(&alone[it], "/"));
            assert_eq!(read(&document, &path), read(&alone[it], "/"));
            for (name, schema) in alone[it]["components"]["schemas"].as_object().unwrap() {
                assert_eq!(document["components"]["schemas"][name], *schema);
            }
        }
    }
}

#[tokio::test]
async fn a_recursive_generic_type_is_served_wherever_it_is_used() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Node<T> {
        value: T,
        next: Option<Box<Node<T>>>,
    }
    #[derive(Deserialize, JsonSchema)]
    #[serde(tag = "op")]
    enum Filter {
        Not { inner: Box<Filter> },
        Named { name: String },
    }
    let doc = Doc::new()
        .argument::<Query<Filter>>()
        .argument::<Form<Node<u8>>>()
        .response_with::<Json<Node<Dock>>>(StatusCode::OK, "Docks");
    let group = Group::new()
        .route(answers::<Node<Ship>>("/ships"))
        .route(Route::post("/docks", echo).data(doc))
        .route(document("/openapi.json", Info::new("Test", "1")));
    let served = call(&build(group), "GET /openapi.json").await;
    let document: Value = serde_json::from_str(&served.text).unwrap();
    leave_for_validator(&document);
    let schemas = &document["components"]["schemas"];
    assert_eq!(
        keys(schemas),
        [
            "Dock",
            "Filter",
            "Filter_Named",
            "Filter_Not",
            "Node_Dock",
            "Node_Ship",
            "Node_u8",
            "Ship"
        ]
    );
    for value in ["Dock", "Ship"] {
        let node = format!("Node_{value}");
        let fields = &schemas[&node]["properties"];
        assert_eq!((&fields["value"], &fields["next"]["anyOf"][0]), (&named(value), &named(&node)));
    }
    let inner = parameter(&document["paths"]["/docks"]["post"], "inner");
    assert_eq!((&inner["schema"], &inner["style"]), (&named("Filter"), &json!("deepObject")));
}
