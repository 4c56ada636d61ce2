//! Floats that are not finite, keys that no field takes, and forms that are crafted to take memory.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;

use futures_util::FutureExt;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tower_trie::typed::{Path, Query};
use tower_trie::{Group, Rejection, Request, RequestExt};

use crate::support::alloc::peak_of;
use crate::support::random::{pick, seeds};
use crate::support::*;

const FORM: &str = "application/x-www-form-urlencoded";
const UPLOAD: &str = "multipart/form-data; boundary=b";
const MAX_PAIRS: usize = 12_000;

#[derive(Debug, Deserialize, PartialEq)]
struct Field<T> {
    t: T,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(tag = "do")]
enum Tagged<T> {
    Stop,
    Go(T),
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(untagged)]
enum Untagged<T> {
    Only(T),
}

fn form<T: DeserializeOwned>(content_type: &str, body: impl AsRef<[u8]>) -> Result<T, Rejection> {
    let mut post = request("POST /", &[("content-type", content_type)], body.as_ref().to_vec());
    post.form().now_or_never().unwrap()
}

/// Reads `text` as a query and as a form, which must agree.
#[track_caller]
fn read<T: DeserializeOwned + Debug + PartialEq>(text: &str) -> Result<T, Rejection> {
    let query = request(&format!("GET /?{text}"), &[], ()).query();
    assert_eq!(query.as_ref().ok(), form(FORM, text).as_ref().ok(), "{text}");
    query
}

/// Asserts a 400, and returns its message.
#[track_caller]
fn error_of<T: DeserializeOwned + Debug + PartialEq>(text: &str) -> String {
    let error = read::<T>(text).unwrap_err();
    assert_eq!(error.status(), 400, "{text}");
    error.to_string()
}

const NOT_FINITE: [&str; 8] =
    ["NaN", "nan", "-NaN", "inf", "-inf", "%2BInfinity", "1e999", "-1e999"];

#[test]
fn a_float_in_a_query_or_form_is_finite() {
    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(tag = "do", content = "t")]
    enum Adjacent {
        Go(f64),
    }
    for text in NOT_FINITE {
        assert!(error_of::<Field<f64>>(&format!("t={text}")).contains("`t`: it is not a finite"));
        error_of::<Field<Option<f32>>>(&format!("t={text}"));
        error_of::<Field<Vec<f64>>>(&format!("t=1.5,{text},2"));
        error_of::<Field<(u8, f64)>>(&format!("t=1,{text}"));
        error_of::<BTreeMap<String, f64>>(&format!("t={text}"));
        error_of::<Adjacent>(&format!("do=Go&t={text}"));
        error_of::<Tagged<Field<f64>>>(&format!("do=Go&t={text}"));
        error_of::<Field<Untagged<f64>>>(&format!("t={text}"));
    }
    error_of::<Field<f32>>("t=1e39");
    assert_eq!(read::<Field<f64>>("t=1e39").unwrap().t, 1e39);
    assert_eq!(read::<Field<f32>>("t=1e-999").unwrap().t, 0.0);
    assert_eq!(read::<Field<String>>("t=NaN").unwrap().t, "NaN");
}

#[tokio::test]
async fn a_float_in_a_path_is_finite() {
    let router = build(
        Group::new()
            .get("/f64/{t}", async |_: Path<f64>| {})
            .get("/f32/{t}", async |_: Path<Field<Option<f32>>>| {})
            .get("/param/f64/{t}", |req: Request| async move { req.param::<f64>("t").map(drop) })
            .get("/param/f32/{t}", |req: Request| async move { req.param::<f32>("t").map(drop) }),
    );
    for route in ["f64", "f32", "param/f64", "param/f32"] {
        let status = async |text| call(&router, &format!("GET /{route}/{text}")).await.status;
        for text in NOT_FINITE {
            assert_eq!(status(text).await, 400, "{route} {text}");
        }
        assert_eq!(status("-1.5e3").await, 200);
        assert_eq!(status("1e39").await, if route.ends_with("f32") { 400 } else { 200 });
    }
}

#[test]
fn a_pair_that_no_field_takes_never_changes_the_result() {
    fn check<T: DeserializeOwned + Debug + PartialEq>(own: &str, foreign: &[String; 2]) {
        let text = format!("{}&{own}&{}", foreign[0], foreign[1]);
        assert_eq!(read::<T>(&text).ok(), read::<T>(own).ok(), "{text}");
    }
    #[derive(Debug, Deserialize, PartialEq)]
    enum External {
        #[serde(rename = "t")]
        T(String),
    }
    let keys = ["utm_term", "caf%E9", "%FF[%FE]", "x[a]", "x.%C3", "t%E9"];
    let values = ["", "=x", "=caf%E9", "=%FF%FE", "=%C3", "=%ED%A0%80,1", "=%1A"];
    for seed in seeds(300) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let foreign = [(); 2].map(|()| [pick(rng, &keys), pick(rng, &values)].concat());
        let own = pick(rng, &["", "t=a", "t=%C3%A9+%1A", "t[]=a", "t=%EF%BF%BD", "t=%E9"]);
        check::<Field<String>>(own, &foreign);
        check::<Option<Field<String>>>(own, &foreign);
        check::<Option<Field<Option<Vec<String>>>>>(own, &foreign);
        check::<Option<External>>(own, &foreign);
        check::<Untagged<Field<String>>>(own, &foreign);
        check::<Option<Tagged<Field<String>>>>(own, &foreign);
        check::<Tagged<Field<String>>>(&format!("do=Go&{own}"), &foreign);
    }
    assert_eq!(read::<Field<String>>("t=a&utm_term=caf%E9").unwrap().t, "a");
    assert_eq!(form::<Field<String>>(FORM, b"x=\xE9&t=%C3\xA9&\xFF").unwrap().t, "é");
}

#[test]
fn invalid_text_in_a_field_that_is_read_is_a_400_that_says_so() {
    for (error, field) in [
        (error_of::<Field<String>>("x=%FF&t=caf%E9"), "t"),
        (error_of::<Field<Option<u8>>>("t=%E9"), "t"),
        (error_of::<Field<bool>>("t=0&t=%E9"), "t"),
        (error_of::<Field<Vec<String>>>("t=a&t=b,%E9"), "t[1]"),
        (error_of::<Field<Value>>("x=%FF&t[a]=%E9"), "t.a"),
        (error_of::<Field<BTreeMap<String, u8>>>("t[%E9]=1"), "t.\u{FFFD}"),
        (error_of::<BTreeMap<String, String>>("caf%E9=1"), "caf\u{FFFD}"),
        (error_of::<Value>("caf%E9=1"), "caf\u{FFFD}"),
        (error_of::<Tagged<Field<Option<String>>>>("do=Go&t=%E9"), "t"),
        (error_of::<Tagged<BTreeMap<String, String>>>("do=Go&%E9=1"), "\u{FFFD}"),
    ] {
        assert_eq!(error, format!("bad query field `{field}`: it is not UTF-8"));
    }
    assert!(error_of::<Vec<(String, String)>>("a=%E9").contains("not UTF-8"));
    assert!(error_of::<Tagged<Field<String>>>("do=Go&x=%FF&t=%E9").contains("not UTF-8"));
}

#[tokio::test]
async fn an_optional_query_is_none_unless_a_key_is_meant_for_it() {
    let page = async |page: Option<Query<Field<u8>>>| format!("{:?}", page.map(|page| page.t));
    let router = build(Group::new().get("/", page));
    assert_eq!(call(&router, "GET /?utm_source=x").await.pair(), (200, "None"));
    assert_eq!(call(&router, "GET /?utm_source=x&t=2").await.pair(), (200, "Some(2)"));
    assert_eq!(call(&router, "GET /?utm_source=x&t=x").await.status, 400);

    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(deny_unknown_fields)]
    struct Strict {
        t: u8,
    }
    assert!(error_of::<Option<Strict>>("utm_source=x").contains("unknown field"));
    assert!(read::<Option<BTreeMap<String, String>>>("utm_source=x").unwrap().is_some());
    assert_eq!(read::<Option<Tagged<Field<String>>>>("utm_source=x").unwrap(), None);
    assert!(error_of::<Option<Tagged<Field<String>>>>("t=a").contains("missing field `do`"));
    assert!(error_of::<Option<Tagged<Field<String>>>>("do=Go").contains("missing field `t`"));
}

#[test]
fn an_optional_untagged_enum_is_none_unless_a_key_is_meant_for_it() {
    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(untagged)]
    enum Lookup {
        Name { name: String },
        Place { city: String, tags: Vec<String>, any: Option<Value> },
    }
    for foreign in ["utm_source=x", "a[b]=1&c.d", "caf%E9=%E9"] {
        assert_eq!(read::<Option<Lookup>>(foreign).unwrap(), None, "{foreign}");
        let named = read::<Option<Lookup>>(&format!("{foreign}&name=a")).unwrap();
        assert_eq!(named, Some(Lookup::Name { name: "a".into() }));
        for own in ["city=a", "tags[]=a", "any=1", "name=a&name=b"] {
            error_of::<Option<Lookup>>(&format!("{foreign}&{own}"));
        }
    }
    error_of::<Option<Untagged<BTreeMap<String, u8>>>>("utm_source=x");
    error_of::<Option<Untagged<Tagged<Field<String>>>>>("do=Go");
    error_of::<Option<Untagged<Tagged<Field<String>>>>>("t=a");
}

fn part(parameters: &[u8], content: &[u8]) -> Vec<u8> {
    [b"--b\r\nContent-Disposition: form-data; ", parameters, b"\r\n\r\n", content, b"\r\n"].concat()
}

#[cfg(feature = "full")]
#[tokio::test]
async fn an_upload_is_not_lost_for_a_part_that_no_field_takes() {
    let body = [
        part(b"name=blob", b"\xFF\xD8\xFF\0"),
        part(b"name=photo; filename=\"caf\xE9.png\"", b"x"),
        part(b"name=\"caf\xE9\"", b"x"),
        part(b"name=t", b"a"),
        b"--b--".into(),
    ]
    .concat();
    assert_eq!(form::<Field<String>>(UPLOAD, &body).unwrap().t, "a");
    let error = form::<BTreeMap<String, String>>(UPLOAD, &body).unwrap_err();
    assert!(error.field() == Some("blob") && error.to_string().contains("not UTF-8"), "{error}");

    let mut upload = request("POST /", &[("content-type", UPLOAD)], body).multipart().unwrap();
    upload.next_field().await.unwrap();
    assert_eq!(upload.next_field().await.unwrap().unwrap().file_name(), Some("caf\u{FFFD}.png"));
}

#[cfg(feature = "full")]
#[test]
fn a_form_may_have_12000_pairs_and_no_more() {
    let pairs = |count| "t=1&".repeat(count);
    let parts = |count| [part(b"name=t", b"1").repeat(count), b"--b--".into()].concat();
    let commas = |count| format!("t={}", vec!["1"; count].join(","));
    for count in [MAX_PAIRS, MAX_PAIRS + 1] {
        for read in
            [form(FORM, pairs(count)), form(UPLOAD, parts(count)), form(FORM, commas(count))]
        {
            match read.map(|list: Field<Vec<u8>>| list.t.len()) {
                Ok(len) => assert_eq!(len, MAX_PAIRS),
                Err(error) => assert!(
                    count > MAX_PAIRS
                        && error.status() == 400
                        && error.to_string().contains("12000"),
                    "{count}: {error}"
                ),
            }
        }
    }
    let rows = String::from_iter((0..10_000).map(|row| format!("t[{row}][t]=a&")));
    assert_eq!(form::<Field<Vec<Field<String>>>>(FORM, &rows).unwrap().t.len(), 10_000);
    let tagged = form::<Tagged<Field<Vec<Field<String>>>>>(FORM, rows + "do=Go").unwrap();
    assert!(matches!(tagged, Tagged::Go(rows) if rows.t.len() == 10_000));
    assert_eq!(form::<Field<String>>(FORM, commas(100_000)).unwrap().t.len(), 199_999);
}

#[test]
fn a_2_mib_form_takes_under_32_mib_for_every_type_and_shape() {
    fn peak<T: DeserializeOwned>(content_type: &str, body: &[u8]) -> usize {
        let (peak, read) = peak_of(|| form::<T>(content_type, body));
        assert!(read.err().is_none_or(|error| error.status() == 400));
        peak
    }
    type Peak = fn(&str, &[u8]) -> usize;
    let (deep, long) = (".a".repeat(15), ".kkkkkk".repeat(15));
    let (most, commas) = (MAX_PAIRS - 2, ",".repeat(100));
    let cases: [(Peak, &str, usize); 9] = [
        (peak::<Tagged<Field<Vec<String>>>>, "t&", 1 << 19),
        (peak::<Tagged<Field<Value>>>, "#&", most),
        (peak::<Tagged<Field<Value>>>, &format!("#{long}&"), most),
        (peak::<Untagged<Field<Value>>>, "t.x#.a&", most),
        (peak::<Untagged<Field<Value>>>, &format!("t.x#{deep}&"), MAX_PAIRS / 16),
        (peak::<Untagged<HashMap<String, Value>>>, "#&", most),
        (peak::<HashMap<String, Vec<Option<u128>>>>, &format!("#={commas}&"), most),
        (peak::<BTreeMap<String, BTreeMap<String, Value>>>, "#[a][a]&", most),
        (peak::<Field<Value>>, &format!("t.x#{deep}&"), most),
    ];
    for (index, (peak, shape, count)) in cases.into_iter().take(scaled(9)).enumerate() {
        let pairs = String::from_iter((0..count).map(|at| shape.replace('#', &at.to_string())));
        // One long value fills the rest. In Windows-1252, the byte 0x80 is three bytes of UTF-8.
        let mut body = format!("{pairs}do=Go&t[z]=%26").into_bytes();
        body.resize(2 << 20, 0x80);
        let peak = peak(&format!("{FORM}; charset=latin1"), &body);
        println!("case {index}: {peak}");
        assert!(peak < 32 << 20, "case {index}: {peak}");
    }
}
