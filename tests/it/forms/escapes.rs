//! Edges of reading a query or a form from its one decoded copy.

use futures_util::FutureExt;
use serde::Deserialize;
use tower_trie::RequestExt;

use crate::support::alloc::peak_of;
use crate::support::*;

#[test]
fn a_borrowed_text_rejects_an_escaped_digit_as_it_does_any_escape() {
    #[derive(Deserialize)]
    struct Borrowing<'a> {
        a: &'a str,
    }
    let is_taken = |value: &&str| {
        let get = request(&format!("GET /?a={value}"), &[], ());
        get.query::<Borrowing<'_>>().is_ok_and(|it| !it.a.is_empty())
    };
    let taken =
        Vec::from_iter(["%78", "x%31", "%31%32", "%31", "%31x"].into_iter().filter(is_taken));
    assert_eq!(taken, [""; 0]);
}

#[test]
fn a_buffered_text_is_never_blamed_for_a_number_with_the_same_value() {
    #[derive(Debug, Deserialize)]
    #[allow(dead_code)]
    struct Member {
        name: String,
        page: u8,
    }
    #[derive(Debug, Deserialize)]
    #[allow(dead_code)]
    #[serde(tag = "do")]
    enum Outer {
        Go(Member),
    }
    let blamed =
        ["name=1&page=1", "name=a&page=%31", "name=1&page=%31", "name=x+y&page=x+y"].map(|query| {
            let refusal =
                request(&format!("GET /?do=Go&{query}"), &[], ()).query::<Outer>().unwrap_err();
            refusal.field().unwrap_or_default().to_owned()
        });
    assert_eq!(blamed, ["page", "page", "", ""]);
}

#[test]
fn a_form_with_a_half_escaped_character_takes_under_nine_times_its_size() {
    #[derive(Deserialize)]
    struct Item {}
    #[derive(Deserialize)]
    struct Items {
        t: Vec<Item>,
    }
    let letters = || ('0'..='9').chain('A'..='Z').chain('a'..='z');
    let keys = letters().flat_map(|a| letters().map(move |b| format!("t[].{a}{b}&")));
    let body = [String::from_iter(keys).as_bytes(), b"z=+\xC3%A9"].concat();
    let len = body.len();
    let mut post =
        request("POST /", &[("content-type", "application/x-www-form-urlencoded")], body);
    post.bytes().now_or_never().unwrap().unwrap();

    let (peak, read) = peak_of(|| post.form::<Items>().now_or_never().unwrap());
    assert_eq!(read.unwrap().t.len(), 1);
    assert!(peak < 9 * len, "{peak} for {len}");
}
