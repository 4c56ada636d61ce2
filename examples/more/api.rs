//! A JSON API for notes, with a login, pages, validation and its own OpenAPI page:
//! `cargo run -p examples --example api [address]`. `docs/guide.md` builds it step by step.
//!
//! The user's token is `NOTES_TOKEN`. Without that, each run makes a random one, and prints it.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicU64, Ordering};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use swagger_ui_redist::SwaggerUi;
use tokio::net::TcpListener;
use tokio::sync::RwLock;
use tower::BoxError;
use tower_trie::http::header::{AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use tower_trie::http::{HeaderMap, StatusCode};
use tower_trie::middleware::{defaults, provide};
use tower_trie::openapi::{
    DescribeArgument, DescribeResponse, Doc, Info, Security, described, document,
};
use tower_trie::typed::{Data, FromRequest, Path, Provided, Query, Valid};
use tower_trie::{
    BuildError, Created, Group, Html, IntoResponse, Json, NoContent, Redirect, Rejection, Request,
    RequestExt, Response, Route, Router, UrlError, problem_json,
};
use validator::Validate;

#[derive(Clone, Serialize, JsonSchema)]
struct Note {
    id: u64,
    author: String,
    text: String,
    /// Only its author sees a private note.
    private: bool,
}

#[derive(Deserialize, Validate, JsonSchema)]
struct NewNote {
    #[validate(length(min = 1, max = 280))]
    text: String,
    #[serde(default)]
    private: bool,
}

#[derive(Deserialize, Validate, JsonSchema)]
struct Paging {
    #[serde(default)]
    order: Order,
    /// The id after which the page begins.
    after: Option<u64>,
    /// The most notes on a page. The default is 20.
    #[validate(range(min = 1, max = 100))]
    limit: Option<usize>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Order {
    #[default]
    Oldest,
    Newest,
}

#[derive(Serialize, JsonSchema)]
struct Page<T> {
    items: Vec<T>,
    /// The URL of the next page, if there is one.
    next: Option<String>,
}

#[derive(Default)]
struct Notes {
    by_id: RwLock<BTreeMap<u64, Note>>,
    last_id: AtomicU64,
}

/// Maps each token to its user.
struct Tokens(HashMap<String, User>);

#[derive(Clone)]
struct User(String);

fn api(tokens: Tokens) -> Group {
    let summary = |text: &str| Doc::new().summary(text);
    let notes = Group::new()
        .name("notes.")
        .layer(provide(described(login)))
        .data(Doc::new().tag("notes"))
        .route(Route::get("", described(list)).name("list").data(summary("Lists notes")))
        .route(Route::post("", described(create)).name("create").data(summary("Adds a note")))
        .route(Route::get("/{id:u64}", described(show)).name("show").data(summary("Shows a note")))
        .route(
            Route::delete("/{id:u64}", described(remove))
                .name("delete")
                .data(summary("Deletes one of your notes")),
        );
    Group::new().data(Notes::default()).data(tokens).nest("/notes", notes)
}

async fn list(
    Provided(user): Provided<Option<User>>,
    Data(notes): Data<Notes>,
    Valid(Query(Paging { order, after, limit })): Valid<Query<Paging>>,
    req: Request,
) -> Result<Json<Page<Note>>, UrlError> {
    let limit = limit.unwrap_or(20);
    let all = notes.by_id.read().await;
    let (order, ordered): (_, Box<dyn Iterator<Item = &Note>>) = match order {
        Order::Oldest => ("oldest", Box::new(all.values().filter(|note| Some(note.id) > after))),
        Order::Newest => (
            "newest",
            Box::new(all.values().rev().filter(|note| after.is_none_or(|id| note.id < id))),
        ),
    };
    let mut shown = ordered.filter(|note| note.is_shown_to(user.as_ref()));
    let items: Vec<Note> = shown.by_ref().take(limit).cloned().collect();
    let last = items.last().filter(|_| shown.next().is_some());
    let next = last.map(|note| {
        req.url("notes.list", (("order", order), ("after", note.id), ("limit", limit)))
    });
    Ok(Json(Page { next: next.transpose()?, items }))
}

async fn create(
    User(author): User,
    Data(notes): Data<Notes>,
    Valid(Json(NewNote { text, private })): Valid<Json<NewNote>>,
    req: Request,
) -> Result<Created<Json<Note>>, UrlError> {
    let note =
        Note { id: notes.last_id.fetch_add(1, Ordering::Relaxed) + 1, author, text, private };
    let url = req.url("notes.show", [("id", note.id)])?;
    notes.by_id.write().await.insert(note.id, note.clone());
    Ok(Created::new(url, Json(note)))
}

async fn show(note: Note) -> Json<Note> {
    Json(note)
}

async fn remove(
    User(name): User,
    note: Note,
    Data(notes): Data<Notes>,
) -> Result<NoContent, NotYours> {
    if note.author != name {
        return Err(NotYours);
    }
    notes.by_id.write().await.remove(&note.id);
    Ok(NoContent)
}

impl Note {
    fn is_shown_to(&self, user: Option<&User>) -> bool {
        !self.private || user.is_some_and(|User(name)| *name == self.author)
    }
}

fn no_such_note() -> Rejection {
    Rejection::new(StatusCode::NOT_FOUND, "there is no such note")
}

/// The note that the path names.
impl FromRequest for Note {
    type Needs = (Provided<Option<User>>, Data<Notes>, Path<u64>);
    type Rejection = Rejection;

    async fn from_request(
        (user, notes, Path(id)): Self::Needs,
        _: &mut Request,
    ) -> Result<Self, Rejection> {
        let note = notes.by_id.read().await.get(&id).cloned();
        note.filter(|note| note.is_shown_to(user.as_ref())).ok_or_else(no_such_note)
    }
}

impl DescribeArgument for Note {
    fn describe() -> Doc {
        Doc::new().rejection(no_such_note())
    }
}

fn unauthorized() -> Rejection {
    Rejection::new(StatusCode::UNAUTHORIZED, "send a valid bearer token")
        .with_header(WWW_AUTHENTICATE, "Bearer")
}

/// Looks up the user once for each request. A request may have no token, but not a wrong one.
async fn login(Data(tokens): Data<Tokens>, headers: HeaderMap) -> Result<Option<User>, WrongToken> {
    let Some(header) = headers.get(AUTHORIZATION) else { return Ok(None) };
    let words = header.to_str().ok().and_then(|text| text.split_once(' '));
    let token = words.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    token.and_then(|(_, token)| tokens.0.get(token)).cloned().map(Some).ok_or(WrongToken)
}

struct WrongToken;

impl IntoResponse for WrongToken {
    fn into_response(self) -> Response {
        unauthorized().into_response()
    }
}

impl DescribeResponse for WrongToken {
    fn describe() -> Doc {
        Doc::new().optional_security("token", Security::bearer()).rejection(unauthorized())
    }
}

/// A handler that takes a `User` requires the login.
impl FromRequest for User {
    type Needs = Provided<Option<User>>;
    type Rejection = Rejection;

    async fn from_request(Provided(user): Self::Needs, _: &mut Request) -> Result<Self, Rejection> {
        user.ok_or_else(unauthorized)
    }
}

impl DescribeArgument for User {
    fn describe() -> Doc {
        Doc::new().security("token", Security::bearer()).rejection(unauthorized())
    }
}

struct NotYours;

fn not_yours() -> Rejection {
    Rejection::new(StatusCode::FORBIDDEN, "the note is somebody else's")
}

impl IntoResponse for NotYours {
    fn into_response(self) -> Response {
        not_yours().into_response()
    }
}

impl DescribeResponse for NotYours {
    fn describe() -> Doc {
        Doc::new().rejection(not_yours())
    }
}

/// Swagger UI's page for trying the API.
async fn docs_page() -> Result<Html<String>, BoxError> {
    let mut page = SwaggerUi::new();
    // By default the page would ask a public validator about the document.
    page.config().urls(["/openapi.json"]).validator_url("none");
    Ok(Html(page.serve()?))
}

/// The page's scripts, styles and icons, which are compiled into the program.
async fn docs_file(Path(name): Path<String>) -> Result<impl IntoResponse, Rejection> {
    let file = SwaggerUi::static_files().iter().find(|(file, _)| file.file_name() == name);
    let (_, bytes) = file.ok_or(StatusCode::NOT_FOUND)?;
    let media_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript",
        Some("css") => "text/css",
        _ => "image/png",
    };
    Ok(([(CONTENT_TYPE, media_type)], *bytes))
}

fn app(tokens: Tokens) -> Result<Router, BuildError> {
    let page = Group::new()
        .data(Doc::new().hidden(true))
        .get("/", async || Redirect::temporary("/docs/"))
        .get("/docs/", docs_page)
        .get("/docs/{file}", docs_file)
        .route(document("/openapi.json", Info::new("Notes", "1.0")));
    Router::new(api(tokens).merge(page).format_errors(problem_json).layer(defaults()))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let given = std::env::var("NOTES_TOKEN").ok().filter(|token| !token.is_empty());
    let token =
        given.clone().unwrap_or(format!("{:016x}{:016x}", getrandom::u64()?, getrandom::u64()?));
    let router = app(Tokens([(token.clone(), User("ada".into()))].into()))?;
    // A token that was given is a secret, and stays out of the output.
    let token = if given.is_some() { "$NOTES_TOKEN" } else { &token };

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Open http://{address}/docs/ in a browser, or try:");
    println!(
        "  curl http://{address}/notes -H \"authorization: Bearer {token}\" -H 'content-type: application/json' -d '{{\"text\":\"Hello\"}}'"
    );
    println!("  curl 'http://{address}/notes?limit=5'");
    println!("  curl 'http://{address}/notes?limit=many'");
    Ok(tower_trie::serve(listener, router).with_graceful_shutdown(tokio::signal::ctrl_c()).await?)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use tower::ServiceExt;
    use tower_trie::ResponseExt;

    use super::*;

    fn router() -> Router {
        let users = [("adas", "ada"), ("bobs", "bob")];
        app(Tokens(users.map(|(token, name)| (token.into(), User(name.into()))).into())).unwrap()
    }

    async fn send(router: &Router, request: Request<String>) -> (u16, Value) {
        let response = router.clone().oneshot(request).await.unwrap();
        let status = response.status().as_u16();
        (status, serde_json::from_slice(&response.into_bytes().await.unwrap()).unwrap())
    }

    fn get(url: &str) -> Request<String> {
        Request::get(url).body(String::new()).unwrap()
    }

    fn post(token: &str, body: Value) -> Request<String> {
        let request = Request::post("/notes").header(CONTENT_TYPE, "application/json");
        request.header(AUTHORIZATION, format!("Bearer {token}")).body(body.to_string()).unwrap()
    }

    #[tokio::test]
    async fn a_user_adds_notes_and_anybody_pages_through_them() {
        let router = router();
        for id in 1..=3 {
            let expected = json!({ "id": id, "author": "ada", "text": "Hello", "private": false });
            assert_eq!(
                send(&router, post("adas", json!({ "text": "Hello" }))).await,
                (201, expected)
            );
        }
        let (_, first) = send(&router, get("/notes?limit=2")).await;
        let (_, second) = send(&router, get(first["next"].as_str().unwrap())).await;
        assert_eq!((&first["items"][1]["id"], &second["items"][0]["id"]), (&json!(2), &json!(3)));
        assert_eq!(second["next"], Value::Null);
        let (_, first) = send(&router, get("/notes?limit=2&order=newest")).await;
        let (_, second) = send(&router, get(first["next"].as_str().unwrap())).await;
        assert_eq!((&first["items"][0]["id"], &second["items"][0]["id"]), (&json!(3), &json!(1)));
    }

    #[tokio::test]
    async fn only_its_author_sees_a_private_note_or_deletes_any() {
        let router = router();
        for private in [true, false] {
            send(&router, post("adas", json!({ "text": "Hello", "private": private }))).await;
        }
        assert_eq!(send(&router, get("/notes")).await.1["items"][0]["id"], 2);
        for (method, id, token, status) in [
            ("GET", 1, "bobs", 404),
            ("GET", 1, "adas", 200),
            ("DELETE", 2, "bobs", 403),
            ("DELETE", 2, "adas", 204),
            ("GET", 2, "adas", 404),
        ] {
            let request = Request::builder().method(method).uri(format!("/notes/{id}"));
            let request =
                request.header(AUTHORIZATION, format!("Bearer {token}")).body(String::new());
            assert_eq!(router.clone().oneshot(request.unwrap()).await.unwrap().status(), status);
        }
    }

    #[test]
    fn every_route_that_changes_notes_requires_a_user() {
        let router = router();
        for route in router.routes() {
            let only_reads = route.method().is_some_and(|method| method.is_safe());
            assert_eq!(route.takes::<User>(), !only_reads, "{route}");
        }
    }

    #[tokio::test]
    async fn every_file_of_the_docs_page_is_served_by_the_program() {
        let router = router();
        let page = router.clone().oneshot(get("/docs/")).await.unwrap().into_bytes().await.unwrap();
        let page = String::from_utf8_lossy(&page);
        let links = ["href=\"", "src=\""].into_iter().flat_map(|start| page.split(start).skip(1));
        let links = Vec::from_iter(links.filter_map(|rest| rest.split('"').next()));
        assert!(links.contains(&"./swagger-ui-bundle.js"), "{page}");
        for link in links {
            let response = router.clone().oneshot(get(&link.replacen('.', "/docs", 1))).await;
            assert_eq!(response.unwrap().status(), 200, "{link}");
        }
    }

    #[tokio::test]
    async fn every_failure_is_a_problem_that_names_its_field() {
        let router = router();
        for (request, status, field) in [
            (post("wrong", json!({ "text": "Hello" })), 401, None),
            (post("adas", json!({ "text": "" })), 422, Some("text")),
            (post("adas", json!({ "text": 7 })), 400, Some("text")),
            (get("/notes?limit=0"), 422, Some("limit")),
            (get("/notes?after=x"), 400, Some("after")),
            (get("/notes/9"), 404, None),
            (get("/elsewhere"), 404, None),
        ] {
            let (sent_status, problem) = send(&router, request).await;
            assert_eq!(
                (sent_status, &problem["status"], problem["field"].as_str()),
                (status, &json!(status), field)
            );
        }
    }
}
