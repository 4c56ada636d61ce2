//! The statuses that `docs/migrating.md` lists as different from axum's.

use serde::Deserialize;

use crate::support::{build, request, send};

#[derive(Deserialize)]
#[allow(dead_code, reason = "only the status matters")]
struct Fields {
    #[serde(default)]
    ids: Vec<u8>,
    all: Option<bool>,
    page: Option<u8>,
    price: Option<f64>,
    name: Option<String>,
}

fn under_axum() -> axum::Router {
    use axum::extract::{Form, Json, Multipart, Query};
    use axum::routing::{delete, get, post};

    axum::Router::new()
        .route("/json", post(async |_: Json<Fields>| {}))
        .route("/form", post(async |_: Form<Fields>| {}))
        .route("/text", post(async |_: String| {}))
        .route("/upload", post(async |_: Multipart| {}))
        .route("/users", get(async |_: Query<Fields>| {}))
        .route("/users/me", get(async || {}))
        .route("/users/{id}", delete(async || {}))
        .route("/files/{*path}", get(async || {}))
        .route("/café", get(async || {}))
}

fn here() -> tower_trie::Group {
    use tower_trie::typed::{Form, Json, Multipart, Query};

    tower_trie::Group::new()
        .post("/json", async |_: Json<Fields>| {})
        .post("/form", async |_: Form<Fields>| {})
        .post("/text", async |_: String| {})
        .post("/upload", async |_: Multipart| {})
        .get("/users", async |_: Query<Fields>| {})
        .get("/users/me", async || {})
        .delete("/users/{id}", async || {})
        .get("/files/{*path}", async || {})
        .get("/café", async || {})
}

#[tokio::test]
async fn the_statuses_differ_as_the_manual_says() {
    const FORM: &str = "application/x-www-form-urlencoded";
    let (axum, ours) = (under_axum(), build(here()));
    let mut wrong = Vec::new();
    for (line, media_type, body, statuses) in [
        ("POST /json", "application/json", r#"{"page":"x"}"#, (422, 400)),
        ("POST /form", FORM, "page=x", (422, 400)),
        ("POST /json", "text/json", "{}", (415, 200)),
        ("POST /form", FORM, "ids=1&ids=2", (422, 200)),
        ("POST /form", FORM, "all=on", (422, 200)),
        ("POST /form", FORM, "page=", (422, 200)),
        ("GET /users?ids=1&ids=2", "", "", (400, 200)),
        ("GET /users?all=on", "", "", (400, 200)),
        ("GET /users?page=", "", "", (400, 200)),
        ("GET /users?price=NaN", "", "", (200, 400)),
        ("GET /users?name=caf%E9", "", "", (200, 400)),
        ("POST /form", "application/x-www-form-urlencoded; charset=x", "page=1", (200, 415)),
        ("POST /text", "text/plain; charset=x", "a", (200, 415)),
        ("POST /upload", "text/plain", "a", (400, 415)),
        ("GET /users/", "", "", (404, 308)),
        ("OPTIONS /users", "", "", (405, 204)),
        ("GET /files/", "", "", (404, 200)),
        ("DELETE /users/a%2Fb", "", "", (200, 400)),
        ("GET /files/../a", "", "", (200, 400)),
        ("GET /a/../users", "", "", (404, 400)),
        ("GET /caf%C3%A9", "", "", (404, 200)),
        ("DELETE /users/me", "", "", (405, 200)),
    ] {
        let request = || request(line, &[("content-type", media_type)], body);
        let found = (send(&axum, request()).await.pair().0, send(&ours, request()).await.pair().0);
        wrong.extend((found != statuses).then_some((line, body, found)));
    }
    assert_eq!(wrong, []);
}
