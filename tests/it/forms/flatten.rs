//! `#[serde(flatten)]` is refused in a query or a form, and a second argument takes its place.

#![expect(dead_code, reason = "most types are only deserialized")]

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeOwned};
use tower_trie::typed::{Form, Path, Query};
use tower_trie::{Group, Request, RequestExt};

use crate::support::logs::Logs;
use crate::support::*;

const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");

#[derive(Debug, Deserialize)]
struct Filter {
    older_than: u32,
}

#[derive(Deserialize)]
struct Flat<T = Option<Filter>> {
    level: Option<String>,
    #[serde(flatten)]
    member: T,
}

/// Has a `T` after a required field, and after a field of its own type.
#[derive(Deserialize)]
struct Nested<T> {
    first: u8,
    next: Option<Box<Nested<T>>>,
    inner: T,
}

#[derive(Deserialize)]
struct Newtype<T>(T);

#[derive(Deserialize)]
enum External<T> {
    Unit,
    Newtype(u8),
    Struct { inner: T },
}

#[derive(Deserialize)]
#[serde(tag = "do")]
enum Tagged<T> {
    Unit,
    Struct {
        name: String,
    },
    Newtype(T),
    #[serde(other)]
    Other,
}

#[test]
fn router_new_fails_wherever_it_can_see_a_flattened_member() {
    #[track_caller]
    fn fails<T: DeserializeOwned + Send + 'static>() {
        for group in [
            Group::new().post("/", async |_: Query<T>| {}),
            Group::new().post("/", async |_: Option<Query<T>>| {}),
            Group::new().post("/", async |_: Form<T>| {}),
            Group::new().post("/", async |_: Option<Form<T>>| {}),
        ] {
            let error = build_error(group);
            assert!(error.contains("#[serde(flatten)]"), "{error}");
            assert!(error.contains("a second `Query` or `Form` argument"), "{error}");
        }
    }
    #[derive(Deserialize)]
    enum InVariant {
        Unit,
        Purge {
            #[serde(flatten)]
            filter: Option<Filter>,
        },
    }
    fails::<Flat>();
    fails::<Flat<BTreeMap<String, String>>>();
    fails::<Newtype<Option<Flat<Filter>>>>();
    fails::<Nested<Nested<Vec<Flat>>>>();
    fails::<BTreeMap<u32, Flat>>();
    fails::<External<Flat>>();
    fails::<InVariant>();
    fails::<Tagged<Flat>>();
    fails::<Nested<Option<Tagged<Flat<Filter>>>>>();
}

/// Asks for a map and has a field identifier, as a struct with a flattened member does.
struct HandWritten;

impl<'de> Deserialize<'de> for HandWritten {
    fn deserialize<D: de::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Self)
    }
}

impl<'de> de::Visitor<'de> for HandWritten {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("struct HandWritten")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Self, A::Error> {
        #[derive(Deserialize)]
        #[serde(field_identifier)]
        enum Key {
            Known,
            Other(String),
        }
        while map.next_key::<Key>()?.is_some() {
            map.next_value::<String>()?;
        }
        Ok(self)
    }
}

#[tokio::test]
async fn a_type_with_no_flattened_member_builds_and_is_read() {
    async fn reads<T: DeserializeOwned + Send + 'static>(query: &str) {
        let router = build(Group::new().post("/", async |_: Query<T>| {}));
        assert_eq!(call(&router, &format!("POST /?{query}")).await.pair(), (200, ""));
    }
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Name { name: String },
        Any(serde_json::Value),
    }
    #[derive(Deserialize)]
    struct Chain(Option<Box<Chain>>);
    reads::<BTreeMap<String, String>>("a=1").await;
    reads::<serde_json::Value>("a=1").await;
    reads::<HandWritten>("a=1").await;
    reads::<Untagged>("name=a").await;
    reads::<Nested<Option<Chain>>>("first=1").await;
    reads::<Tagged<BTreeMap<String, String>>>("do=Newtype&a=1").await;
    reads::<Tagged<BTreeMap<u64, u64>>>("do=Struct&name=a").await;
    reads::<Tagged<HandWritten>>("do=Newtype&a=1").await;
    reads::<Tagged<External<u8>>>("do=Unit&a=1").await;
    reads::<Tagged<String>>("do=Unit&a=1").await;

    let flattened_path =
        async |Path(path): Path<Flat<BTreeMap<String, String>>>| path.member["id"].clone();
    let router = build(Group::new().post("/{level}/{id}", flattened_path));
    assert_eq!(call(&router, "POST /warn/7").await.pair(), (200, "7"));
}

#[tokio::test]
async fn a_flattened_member_that_router_new_cannot_see_is_a_logged_500() {
    async fn fails<T: DeserializeOwned + Send + 'static>(text: &'static str) {
        let query = |req: Request| async move { req.query::<T>().map(drop) };
        let form = |mut req: Request| async move { req.form::<T>().await.map(drop) };
        let router = build(Group::new().get("/", query).post("/", form));
        for request in
            [request(&format!("GET /?{text}"), &[], ()), request("POST /", &[FORM], text)]
        {
            let logs = Logs::capture();
            assert_eq!(send(&router, request).await.status, 500, "{text}");
            assert!(logs.take().contains("#[serde(flatten)]"), "{text}");
        }
    }
    #[derive(Deserialize)]
    #[serde(tag = "do", content = "with")]
    enum Adjacent {
        Purge(Flat),
    }
    fails::<Flat>("older_than=30").await;
    fails::<Flat>("").await;
    fails::<Flat>("tags[]=a&b.c=d").await;
    fails::<Option<Flat>>("older_than=30").await;
    fails::<Nested<(u8, Flat)>>("first=1&inner[0]=1&inner[1][older_than]=30").await;
    fails::<Adjacent>("do=Purge&with[older_than]=30").await;
    fails::<Tagged<Flat>>("do=Newtype&older_than=30").await;
    fails::<Nested<Tagged<Flat>>>("first=1&inner[do]=Newtype&inner[older_than]=30").await;
}

#[cfg(feature = "full")]
#[tokio::test]
async fn a_second_argument_reads_numbers_and_is_none_without_its_keys() {
    #[derive(Deserialize)]
    struct Level {
        level: u8,
    }
    let query = async |Query(first): Query<Level>, filter: Option<Query<Filter>>| {
        format!("{} {:?}", first.level, filter.map(|filter| filter.older_than))
    };
    let form = async |Form(first): Form<Level>, filter: Option<Form<Filter>>| {
        format!("{} {:?}", first.level, filter.map(|filter| filter.older_than))
    };
    let router = build(Group::new().post("/query", query).post("/form", form));
    for (text, status, expected) in [
        ("level=2&older_than=30", 200, "2 Some(30)"),
        ("level=2", 200, "2 None"),
        ("level=2&older_than=x", 400, "`older_than`"),
    ] {
        let parts = url::form_urlencoded::parse(text.as_bytes()).map(|(name, value)| {
            format!("--b\r\nContent-Disposition: form-data; name={name}\r\n\r\n{value}\r\n")
        });
        let upload = String::from_iter(parts) + "--b--";
        for request in [
            request(&format!("POST /query?{text}"), &[], ()),
            request("POST /form", &[FORM], text),
            request("POST /form", &[("content-type", "multipart/form-data; boundary=b")], upload),
        ] {
            let reply = send(&router, request).await;
            assert!(reply.status == status && reply.text.contains(expected), "{text}: {reply:?}");
        }
    }
}
