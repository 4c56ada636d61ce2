use crate::support::{build, call, request, send};

recipe!(assets);

#[tokio::test]
async fn a_file_comes_from_the_binary_with_its_type_and_is_not_sent_twice() {
    assert!(matches!(Assets::get("css/site.css").unwrap().data, std::borrow::Cow::Borrowed(_)));
    let (router, line) =
        (build(tower_trie::Group::new().route(assets())), "GET /assets/css/site.css");
    let first = call(&router, line).await;
    assert_eq!(first.pair(), (200, "h1 { color: teal }\n"));
    assert_eq!(first.header("content-type"), Some("text/css"));

    let tag = first.header("etag").unwrap();
    for (known, status) in [(tag, 304), (&format!("\"old\", W/{tag}"), 304), ("\"old\"", 200)] {
        let again = send(&router, request(line, &[("if-none-match", known)], ())).await;
        assert_eq!((again.pair().0, again.header("etag")), (status, Some(tag)));
        assert_eq!(again.text.is_empty(), status == 304);
    }
    for (path, status) in [("none.css", 404), ("css", 404), ("..%2FCargo.toml", 400)] {
        assert_eq!(call(&router, &format!("GET /assets/{path}")).await.status, status);
    }
}

#[tokio::test]
async fn a_name_that_begins_with_a_dot_is_not_served_in_any_spelling() {
    let router = build(tower_trie::Group::new().route(assets()));
    for name in [".env", ".private/config", "css/.env", "css\\.env"] {
        assert!(Assets::get(name).is_some(), "{name}");
    }
    for path in [".env", "%2Eenv", ".private/config", ".private%2Fconfig", "css/.env", "css%5C.env"]
    {
        assert_eq!(call(&router, &format!("GET /assets/{path}")).await.status, 404, "{path}");
    }
}
