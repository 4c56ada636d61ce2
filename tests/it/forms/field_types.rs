//! How each kind of type reads a query.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::marker::PhantomData;
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::RequestExt;

use crate::support::*;

type Map<V> = BTreeMap<String, V>;

#[derive(Debug, Deserialize, Serialize)]
struct Field<T> {
    t: T,
}

#[track_caller]
fn reads<T: DeserializeOwned + Serialize>(text: &str, expected: Value) {
    let read = request(&format!("GET /?{text}"), &[], ()).query::<T>();
    assert_eq!(read.map(|it| json!(it)).map_err(|it| it.to_string()), Ok(expected), "{text}");
}

#[track_caller]
fn gives<T: DeserializeOwned + Serialize>(text: &str, expected: Value) {
    reads::<Field<T>>(text, json!({"t": expected}));
}

#[track_caller]
fn refuses<T: DeserializeOwned + Debug>(text: &str, field: &str, cause: &str) -> String {
    let error = request(&format!("GET /?{text}"), &[], ()).query::<T>().unwrap_err();
    assert_eq!((error.status().as_u16(), error.field().unwrap_or("")), (400, field), "{error}");
    assert!(error.to_string().contains(cause), "{text}: {error}");
    error.to_string()
}

#[derive(Debug, Deserialize, Serialize)]
struct Wrapped<T>(T);

#[derive(Debug, Deserialize, Serialize)]
struct Page {
    page: u8,
}

#[derive(Debug, Deserialize, Serialize)]
enum Figure {
    Dot,
    Circle(Option<u8>),
    Line(u8, u8),
    Square { side: u8 },
}

#[test]
fn a_tuple_is_one_text_with_commas_or_a_pair_for_each_item() {
    gives::<(u32, String)>("t=17,abc", json!([17, "abc"]));
    gives::<(String, u32, Figure)>("t=+abc,+17,+Dot", json!([" abc", 17, "Dot"]));
    gives::<(String, Option<u8>)>("t=a,b&t=", json!(["a,b", null]));
    gives::<(String,)>("t=a,b", json!(["a,b"]));
    gives::<[f32; 2]>("t=52,13", json!([52.0, 13.0]));
    gives::<Vec<(u8, u8)>>("t=1,2&t=3,4", json!([[1, 2], [3, 4]]));
    gives::<(u8, Vec<u8>, u8)>("t[]=1&t[1][]=2&t[]=3", json!([1, [2], 3]));
    refuses::<Field<(u8, String, u8)>>("t=1,a&t=2", "t[0]", "invalid digit");
    refuses::<Field<(u8, u8, u8)>>("t=1&t=2,3", "t[1]", "invalid digit");
    refuses::<Field<(u8, u8)>>("t=1&t=2&t=3", "t", "only 2");
}

#[test]
fn an_empty_value_is_none_unless_the_type_accepts_it() {
    reads::<Map<Option<char>>>("delimiter=%09&quote=", json!({"delimiter": "\t", "quote": null}));
    gives::<Wrapped<Option<Wrapped<Ipv4Addr>>>>("t=", json!(null));
    gives::<Option<Wrapped<String>>>("t=+", json!(" "));
    gives::<Option<Vec<String>>>("t=", json!([""]));
    gives::<Vec<Vec<u8>>>("t[0]=&t[1]=1", json!([[], [1]]));
    gives::<Option<Vec<Vec<u8>>>>("t=", json!(null));
    gives::<Vec<Option<u8>>>("t=,1,&t=", json!([null, 1, null, null]));
    gives::<Vec<bool>>("t&t=&t=no", json!([true, false]));
    gives::<()>("t=", json!(null));
    refuses::<Field<()>>("t=1", "t", "no value");
    reads::<Vec<(String, Option<String>)>>("a=&a%5B=1", json!([["a", ""], ["a[", "1"]]));
    refuses::<Vec<(String,)>>("a=1", "", "a key and a value");
    let nested = request("GET /?t=", &[], ()).query::<Field<Option<Option<Option<u8>>>>>();
    assert_eq!(nested.unwrap().t, Some(Some(None)));
}

#[test]
fn commas_separate_items_unless_the_value_could_be_one_item_or_number() {
    #[derive(Debug, Deserialize, Serialize)]
    #[serde(try_from = "String")]
    struct Decimal(f64);
    impl TryFrom<String> for Decimal {
        type Error = std::num::ParseFloatError;
        fn try_from(text: String) -> Result<Self, Self::Error> {
            text.parse().map(Self)
        }
    }
    gives::<Vec<Ipv4Addr>>("t=1.1.1.1,+2.2.2.2", json!(["1.1.1.1", "2.2.2.2"]));
    gives::<Vec<Wrapped<String>>>("t=a,+b", json!(["a, b"]));
    gives::<Vec<char>>("t=,&t=1,2", json!([",", "1", "2"]));
    gives::<Vec<Vec<u8>>>("t=1,2,&t=3", json!([[1, 2], [3]]));
    gives::<Vec<Decimal>>("t=1.5,2&t=1,2,3", json!([1.5, 2.0, 1.0, 2.0, 3.0]));
    refuses::<Field<Vec<Wrapped<f64>>>>("t=1,5", "t[0]", "invalid float");
    refuses::<Field<Vec<Option<f32>>>>("t=1,234.5", "t[0]", "invalid float");
    refuses::<Field<Vec<Decimal>>>("t=1,5", "t[0]", "invalid float");
}

#[test]
fn an_item_with_no_index_ends_where_a_key_comes_again() {
    let text = "t[][a][]=1&t[][a][]=2&t[][b]=3&t[][a][]=4&t[][b]=5&t[][b]=6";
    gives::<Vec<Map<Vec<u8>>>>(
        text,
        json!([{"a": [1, 2], "b": [3]}, {"a": [4], "b": [5]}, {"b": [6]}]),
    );
    gives::<Vec<Vec<u8>>>("t[][]=1", json!([[1]]));
    refuses::<Field<Vec<Vec<u8>>>>("t[][]=1&t[][]=2", "t", "give indexes");
    refuses::<Field<Vec<u8>>>("t[%2B1]=1", "t", "no index");
}

#[test]
fn an_enum_with_data_nests_as_a_struct_does() {
    #[derive(Debug, Deserialize, Serialize)]
    #[serde(tag = "kind", content = "with")]
    enum Adjacent {
        Go { page: u8, ids: Vec<u8> },
    }
    gives::<Figure>("t[]=Dot", json!("Dot"));
    refuses::<Field<Vec<Figure>>>("t[][Circle]=1&t[][Square][side]=2", "t[0]", "only one variant");
    gives::<Figure>("t[Circle]=", json!({"Circle": null}));
    gives::<Figure>("t[Line]=1,2", json!({"Line": [1, 2]}));
    gives::<Figure>("t.Square.side=2&t.x=1", json!({"Square": {"side": 2}}));
    gives::<Vec<Figure>>("t[]=Dot&t[1][Circle]=1&t[2][Dot]", json!(["Dot", {"Circle": 1}, "Dot"]));
    reads::<Figure>("other=1&Square[side]=2", json!({"Square": {"side": 2}}));
    reads::<Map<Figure>>("a[Circle]=1&b[c]=Dot", json!({"a": {"Circle": 1}, "b[c]": "Dot"}));
    let go = json!({"kind": "Go", "with": {"page": 2, "ids": [1]}});
    reads::<Adjacent>("with[page]=2&with[ids]=1&kind=Go", go.clone());
    gives::<Adjacent>("t[with][page]=2&t[with][ids]=1&t[kind]=Go", go);
    refuses::<Field<Figure>>("t[Circle]=1&t[Dot]", "t", "only one variant");
    refuses::<Field<Figure>>("t=Dot&t[Circle]=1", "t", "not both");
    refuses::<Field<Figure>>("t[Dot]=1", "t.Dot", "no value");
    refuses::<Field<Figure>>("t[Star]=1", "t.Star", "unknown variant");
    refuses::<Field<Figure>>("t[Square][side]=x", "t.Square.side", "invalid digit");
}

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
struct Hidden {
    keep: Vec<String>,
    #[serde(rename = "raw[]", skip_serializing_if = "Option::is_none")]
    raw: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    at: Option<Map<String>>,
    #[serde(skip_serializing)]
    limit: Option<Map<u8>>,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(tag = "do", rename_all = "lowercase")]
enum Tagged<T> {
    Purge(T),
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(untagged)]
enum Untagged<T> {
    Only(T),
}

#[test]
fn a_field_that_serde_hides_gets_its_pairs_and_nothing_else_does() {
    #[derive(Debug, Deserialize, Serialize)]
    #[serde(deny_unknown_fields)]
    struct Strict {
        keep: Vec<String>,
    }
    let text = "do=purge&keep[]=a&raw[]=b&at.x=c&odd[]=d";
    let mut all = json!({"keep": ["a"], "raw[]": "b", "at": {"x": "c"}});
    reads::<Untagged<Hidden>>(text, all.clone());
    reads::<Untagged<Hidden>>(&format!("{text}&odd=1&odd[x]=2"), all.clone());
    all["do"] = json!("purge");
    reads::<Tagged<Hidden>>(text, all);
    reads::<Tagged<Map<String>>>("do=purge&odd[]=d", json!({"do": "purge", "odd[]": "d"}));
    reads::<Tagged<Strict>>("do=purge&keep[]=a", json!({"do": "purge", "keep": ["a"]}));
    reads::<Untagged<Strict>>("keep[]=a", json!({"keep": ["a"]}));
    reads::<Untagged<Map<Value>>>("keep[]=a", json!({"keep[]": "a"}));
    refuses::<Tagged<Strict>>("do=purge&keep[]=a&odd[]=b", "", "unknown field `odd[]`");
    refuses::<Tagged<Hidden>>("do=purge&at=1&at[x]=2", "", "not both");
}

#[test]
fn where_serde_hides_a_type_the_400_gives_advice() {
    let advice = "move the field into the outer struct";
    refuses::<Tagged<Page>>("do=purge&other=2&page=2", "page", advice);
    refuses::<Tagged<Page>>(&format!("do=purge&page={}", "9".repeat(600)), "page", advice);
    refuses::<Tagged<Hidden>>("do=purge&keep=a", "keep", advice);
    refuses::<Tagged<Hidden>>("do=purge&limit[a]=%32", "limit.a", advice);
    refuses::<Tagged<Page>>("do=purge&page[]=2", "", advice);
    refuses::<Untagged<Page>>("page=2", "", advice);
    refuses::<Tagged<Field<Option<Figure>>>>("do=purge&t=", "", advice);
    refuses::<Field<Untagged<u8>>>("t=2", "t", advice);
    refuses::<Field<Vec<Tagged<Page>>>>("x=+2&t[0][do]=purge&t[0][page]=+2", "t[0].page", advice);
    assert!(!refuses::<Field<Page>>("t=1", "t", "expected struct").contains(advice));
    assert!(!refuses::<Tagged<Field<u8>>>("do=purge", "t", "missing").contains(advice));
}

#[test]
fn a_key_goes_to_the_longest_name_that_it_begins_with() {
    #[derive(Debug, Default, Deserialize, Serialize)]
    #[serde(default)]
    struct Names {
        #[serde(alias = "place")]
        at: Option<Page>,
        #[serde(rename = "at.ids[]")]
        ids: Vec<u8>,
        q: u8,
    }
    #[derive(Debug, Deserialize, Serialize)]
    struct Odd {
        #[serde(rename = "a.b")]
        dotted: Vec<u8>,
        #[serde(rename = "c[]", alias = "d")]
        bracketed: u8,
    }
    let all = json!({"at": {"page": 2}, "at.ids[]": [1], "q": 0});
    reads::<Names>("at.page=2&at.ids[]=1&q.x=1", all.clone());
    reads::<Names>("place[page]=2&at.ids[][0]=1", all);
    let odd = json!({"a.b": [1], "c[]": 2});
    reads::<Odd>("a.b.0=1&d[]=2", odd.clone());
    gives::<Odd>("t.a.b[]=1&t[c[]]=2", odd);
    gives::<Map<u8>>("t[a]b]=1&t[[]=2", json!({"a]b": 1, "[": 2}));
    reads::<BTreeMap<u8, Vec<u8>>>("1[]=2", json!({"1": [2]}));
    reads::<Map<Vec<Page>>>("a.b[0][page]=2", json!({"a.b": [{"page": 2}]}));
    reads::<Map<Tagged<Hidden>>>("a[do]=purge", json!({"a": {"do": "purge", "keep": []}}));
    reads::<Value>("a[]=1&b.c=2", json!({"a[]": "1", "b.c": "2"}));
    gives::<Value>("t[a][]=1&t[b][9999999999]=2&t=", json!({"a": ["1"], "b": {"9999999999": "2"}}));
}

#[test]
fn a_recursive_type_ends_where_the_keys_end() {
    #[derive(Debug, Deserialize, Serialize)]
    struct Tree(Vec<Tree>);
    #[derive(Debug, Deserialize, Serialize, PartialEq, Eq, PartialOrd, Ord)]
    struct Chain(Option<Box<Chain>>);
    refuses::<Field<Tree>>("t=1", "t[0][0]", "keys in brackets");
    gives::<Tree>("t[0]=&t[1][0]=", json!([[[]], [[[]]]]));
    gives::<Option<Tree>>("t=", json!(null));
    refuses::<Field<Chain>>("t=1", "t", "holds itself");
    refuses::<Chain>("t=1", "", "holds itself");
    #[derive(Debug, Deserialize)]
    #[serde(transparent)]
    #[expect(dead_code)]
    struct Bare(Option<Box<Bare>>);
    refuses::<Bare>("t=1", "", "holds itself");
    refuses::<BTreeMap<Chain, u8>>("t[]=1", "t[]", "holds itself");
    let deepest = (0..16).fold(json!("1"), |it, _| json!({"a": it}));
    gives::<Value>(&format!("t{}=1", ".a".repeat(16)), deepest);
    refuses::<Tagged<Hidden>>(&format!("do=purge&at{}=1", ".a".repeat(17)), "at", "16 deep");
}

#[test]
fn a_visitor_that_stops_early_drops_no_pair_and_a_seed_reads_commas() {
    /// Reads the first entry of a map, or all the items of a list, by seeds.
    #[derive(Debug, Serialize)]
    struct Seeded<T>(Vec<T>);
    impl<'de, T: Deserialize<'de>> Deserialize<'de> for Seeded<T> {
        fn deserialize<D: de::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            from.deserialize_any(Self(Vec::new()))
        }
    }
    impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Seeded<T> {
        type Value = Self;
        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("a map or a list")
        }
        fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Self, A::Error> {
            let first = map.next_entry_seed(PhantomData::<String>, PhantomData)?;
            Ok(Self(Vec::from_iter(first.map(|it| it.1))))
        }
        fn visit_seq<A: de::SeqAccess<'de>>(mut self, mut seq: A) -> Result<Self, A::Error> {
            while let Some(item) = seq.next_element_seed(PhantomData)? {
                self.0.push(item);
            }
            Ok(self)
        }
    }
    refuses::<Seeded<u8>>("b=1&a=2", "a", "not expected");
    gives::<Seeded<Option<u8>>>("t[]=1,2&t[]=", json!([1, 2, null]));
    gives::<Seeded<Option<String>>>("t=a,b&t=+&t", json!(["a,b", " ", ""]));
    gives::<Seeded<f32>>("t[]=1.5,2", json!([1.5, 2.0]));
    refuses::<Field<Seeded<f32>>>("t[]=1,5", "t[0]", "invalid float");
}

#[test]
fn a_number_is_never_tried_on_a_text_with_commas() {
    #[derive(Deserialize, Serialize)]
    struct OrZero(#[serde(deserialize_with = "or_zero")] u8);
    fn or_zero<'de, D: de::Deserializer<'de>>(from: D) -> Result<u8, D::Error> {
        Ok(u8::deserialize(from).unwrap_or(0))
    }
    gives::<Vec<OrZero>>("t=1,x,2", json!([1, 0, 2]));
}

#[test]
fn a_type_is_asked_nothing_about_plain_keys() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    #[derive(Serialize)]
    struct Counted(Value);
    impl<'de> Deserialize<'de> for Counted {
        fn deserialize<D: de::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            READS.fetch_add(1, SeqCst);
            Value::deserialize(from).map(Self)
        }
    }
    reads::<Counted>("a=1.5&b+c=[", json!({"a": "1.5", "b c": "["}));
    assert_eq!(READS.load(SeqCst), 1);
}

#[test]
fn a_byte_order_mark_or_final_newline_is_no_part_of_the_form() {
    let post = |charset: &str, body: &'static [u8]| {
        let media_type = format!("application/x-www-form-urlencoded; charset={charset}");
        let mut post = request("POST /", &[("content-type", &media_type)], body);
        futures_util::FutureExt::now_or_never(post.form::<Field<String>>()).unwrap().unwrap().t
    };
    gives::<u8>("\u{FEFF}t=1", json!(1));
    assert_eq!(post("utf-8", b"\xEF\xBB\xBFt=a \r\n  \n"), "a ");
    assert_eq!(post("latin1", b"t=\xE9%E9%26+%"), "éé& %");
    assert_eq!(post("latin1", b"t=%C3%A9"), "Ã©");
}

#[test]
fn text_that_needs_no_decoding_is_borrowed_beside_text_that_does() {
    let get = request("GET /?t%5Ba%5D=x,y&t%5Bb%5D=100%25", &[], ());
    assert!(get.query::<Field<Map<&str>>>().is_err());
    let get = request("GET /?%61=1&t[k]=x,100%", &[], ());
    let read = get.query::<Field<BTreeMap<&str, (&str, &str)>>>().unwrap();
    assert_eq!(read.t["k"], ("x", "100%"));
}

#[test]
fn an_optional_item_keeps_a_blank_as_an_optional_field_does() {
    gives::<Vec<Option<String>>>("t=&t=a&t=+", json!(["", "a", " "]));
    gives::<Vec<Option<Vec<u8>>>>("t[0]=&t[1]=1", json!([null, [1]]));
    gives::<Vec<Option<Ipv4Addr>>>("t=,+,1.1.1.1", json!([null, null, "1.1.1.1"]));
}

#[test]
fn a_text_with_an_index_is_one_item_of_a_tuple() {
    gives::<(String, String)>("t[]=a,b", json!(["a", "b"]));
    // This is how qs writes `["a,b", []]`.
    refuses::<Field<(String, Vec<String>)>>("t[0]=a,b", "t", "length 1");
}

#[test]
fn a_dot_is_no_step_into_a_hidden_field_that_has_no_parts() {
    #[derive(Debug, Deserialize, Serialize)]
    struct Button {
        go: Option<String>,
    }
    reads::<Tagged<Button>>("do=purge&go=a&go.x=1&go.y=2", json!({"do": "purge", "go": "a"}));
    reads::<Tagged<Button>>("do=purge&go.x=1", json!({"do": "purge", "go": null}));
    let all = json!({"do": "purge", "keep": ["b"], "at": {"x": "c"}});
    reads::<Tagged<Hidden>>("do=purge&keep.0=b&at.x=c&keep.x=d", all);
    refuses::<Tagged<Button>>("do=purge&go[x]=1", "", "invalid type: map");
}

#[test]
fn steps_may_follow_a_hidden_name_that_has_some_of_its_own() {
    #[derive(Debug, Default, Deserialize, Serialize)]
    #[serde(default)]
    struct Filter {
        #[serde(rename = "filter[tags]")]
        tags: Vec<String>,
        #[serde(rename = "a.b")]
        by: Map<String>,
    }
    let all = json!({"do": "purge", "filter[tags]": ["x"], "a.b": {"c": "y"}});
    reads::<Tagged<Filter>>("do=purge&filter[tags][]=x&a.b.c=y", all);
}

#[test]
fn a_map_of_structs_takes_dots_too() {
    reads::<Map<Page>>("a.page=2&b.c[page]=3", json!({"a": {"page": 2}, "b.c": {"page": 3}}));
}

#[test]
fn a_hidden_field_of_bytes_gets_none_that_were_not_sent() {
    refuses::<Tagged<Field<std::ffi::CString>>>("do=purge&t=a&t[x]=b", "", "not both");
    refuses::<Tagged<Field<Wrapped<String>>>>("do=purge&t=a&t[x]=b", "", "not both");
}

#[test]
fn an_untagged_enum_in_a_tagged_one_gets_the_advice() {
    let advice = "move the field into the outer struct";
    refuses::<Tagged<Untagged<Page>>>("do=purge&page=2", "", advice);
    refuses::<Field<Tagged<Field<Untagged<u8>>>>>("t[do]=purge&t[t]=2", "t", advice);
}

/// A struct whose visitor takes `a` and then `t`, and with `IS_RUDE` asks for a value before them.
#[derive(Debug, Serialize)]
struct InOrder<const IS_RUDE: bool>(Option<Page>);

impl<'de, const IS_RUDE: bool> Deserialize<'de> for InOrder<IS_RUDE> {
    fn deserialize<D: de::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_struct("InOrder", &["a", "t"], Self(None))
    }
}

impl<'de, const IS_RUDE: bool> de::Visitor<'de> for InOrder<IS_RUDE> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("`a`, and then perhaps `t`")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Self, A::Error> {
        if IS_RUDE {
            map.next_value::<u8>()?;
        }
        if map.next_key()? != Some('a') {
            return Err(de::Error::missing_field("a"));
        }
        map.next_value::<u8>()?;
        Ok(Self(if map.next_key()? == Some('t') { map.next_value()? } else { None }))
    }
}

#[test]
fn a_visitor_that_asks_for_a_value_first_is_rejected() {
    refuses::<InOrder<true>>("a=1&t.page=2", "", "before its key");
}

#[test]
fn a_field_whose_type_cannot_be_asked_gets_its_dotted_keys() {
    reads::<InOrder<false>>("a=1&t.page=2", json!({"page": 2}));
}

#[test]
fn a_body_from_a_file_loses_no_field_unnoticed() {
    let post = |body: &[u8]| {
        let media_type = [("content-type", "application/x-www-form-urlencoded")];
        let mut post = request("POST /", &media_type, body.to_vec());
        let read = futures_util::FutureExt::now_or_never(post.form::<Field<Option<String>>>());
        read.unwrap().map(|it| it.t).map_err(|it| it.to_string())
    };
    assert_eq!(post(b"\r\n  t=a\r\n"), Ok(Some("a".into())));
    assert_eq!(post(b"t=%C3\xA9%26"), Ok(Some("é&".into())));
    for utf_16 in [&b"t\0=\0a\0"[..], b"\0t\0=\0a", b"\xFF\xFEt\0=\0a\0"] {
        assert!(post(utf_16).unwrap_err().contains("not UTF-8"));
    }
}

#[test]
fn a_hidden_field_whose_error_quotes_nothing_gets_its_pairs() {
    #[derive(Debug, Deserialize, Serialize)]
    struct Quiet {
        some: Option<Untagged<Vec<String>>>,
        more: Untagged<Vec<String>>,
        link: Option<uuid::Uuid>,
        keep: Option<Vec<String>>,
    }
    let all = json!({"do": "purge", "some": ["a"], "more": ["b"], "link": null, "keep": ["c"]});
    reads::<Tagged<Quiet>>("do=purge&some[]=a&more[0]=b&keep[]=c&z[]=e", all);
}

#[test]
fn only_a_piece_between_commas_loses_its_padding() {
    gives::<Vec<Ipv4Addr>>("t=192.0.2.1,+192.0.2.2", json!(["192.0.2.1", "192.0.2.2"]));
    refuses::<Field<Ipv4Addr>>("t=+192.0.2.1", "t", "IPv4");
    refuses::<Field<Vec<Ipv4Addr>>>("t=+192.0.2.1", "t[0]", "IPv4");
}

#[test]
fn a_dot_with_no_name_after_it_is_no_step() {
    gives::<Map<u8>>("t.a=1&t.=2&t..b=3", json!({"a": 1}));
}
