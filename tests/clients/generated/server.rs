//! An API with the ordinary shapes of data, for `check.py` to call through generated clients.
//!
//! The server prints its port. Each handler then prints the value that it received, and responds with that value.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, NaiveDate, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_trie::http::StatusCode;
use tower_trie::openapi::{DescribeArgument, Doc, Info, Security, described, document};
use tower_trie::typed::{Cookies, Form, FromRequest, Headers, Multipart, Path, Query};
use tower_trie::{Created, Group, Json, Rejection, Request, Route, Router, When, problem_json};
use uuid::Uuid;

/// Derives serde's and schemars' traits for each type.
macro_rules! api_types {
    ($($item:item)*) => {$(#[derive(Serialize, Deserialize, JsonSchema)] $item)*};
}

api_types! {
    #[serde(rename_all = "lowercase")]
    enum Color {
        /// The color of a warning.
        Red,
        /// The color of a success.
        Green,
        Blue,
    }

    struct UserId(u64);

    struct Point {
        x: i32,
        y: f64,
    }

    struct Window {
        from: NaiveDate,
        #[serde(default)]
        hours: Vec<u8>,
        corner: Point,
    }

    struct Page<T> {
        items: Vec<T>,
        next: Option<String>,
    }

    struct Tree {
        label: String,
        children: Vec<Tree>,
    }

    enum External {
        /// A variant with no data.
        Empty,
        Unknown,
        Count(u32),
        Square { side: u32 },
    }

    #[serde(tag = "kind", rename_all = "snake_case")]
    enum Internal {
        /// A variant with no data.
        Resolved,
        Firing { level: u8 },
        Silenced { level: u8 },
        MovedTo(Point),
    }

    #[serde(tag = "type", content = "data")]
    enum Adjacent {
        Ping,
        Text(String),
        Move { to: Point },
    }

    #[serde(untagged)]
    enum Untagged {
        Number(i64),
        Text(String),
        Place(Point),
    }

    struct InPath {
        id: UserId,
        key: Uuid,
        color: Color,
        day: NaiveDate,
        name: String,
    }

    /// The fields of both a query and a form.
    struct Fields {
        limit: u32,
        offset: Option<u64>,
        author: Option<String>,
        ratio: f64,
        exact: bool,
        color: Option<Color>,
        key: Option<Uuid>,
        since: Option<DateTime<Utc>>,
        ids: Vec<i64>,
        #[serde(default)]
        tags: Vec<String>,
        #[serde(default)]
        colors: Vec<Color>,
        window: Window,
    }

    /// It has no float, since openapi-generator's Python client fails to write any float into an upload.
    struct Size {
        width: u16,
        height: u16,
    }

    struct Delivery {
        title: String,
        tags: Vec<String>,
        size: Option<Size>,
    }

    /// Its fields are strings, since serde reads a tagged enum from a query or a form as text only.
    #[serde(tag = "action", rename_all = "lowercase")]
    enum Command {
        Rename { name: String },
        Paint { color: Color },
    }

    struct Upload {
        form: Delivery,
        photo: String,
    }

    #[serde(rename_all = "kebab-case")]
    struct Tracing {
        x_trace: String,
        x_retries: Option<u32>,
    }

    struct Preferences {
        theme: String,
    }

    struct Context {
        headers: Tracing,
        cookies: Preferences,
    }

    struct Key {
        authorization: String,
    }

    struct Scalars {
        id: u64,
        owner: UserId,
        count: u32,
        len: usize,
        delta: i64,
        ratio: f64,
        exact: bool,
        text: String,
        key: Uuid,
        day: NaiveDate,
        at: DateTime<Utc>,
        color: Color,
        maybe_text: Option<String>,
        maybe_color: Option<Color>,
        maybe_point: Option<Point>,
    }

    struct Collections {
        grid: Vec<Vec<i32>>,
        set: BTreeSet<String>,
        pair: (u8, String),
        by_name: BTreeMap<String, Point>,
        by_number: BTreeMap<u32, String>,
        free: Value,
        free_list: Vec<Value>,
        free_map: BTreeMap<String, Value>,
        tree: Tree,
    }

    struct Enums {
        external: Vec<External>,
        internal: Vec<Internal>,
        adjacent: Vec<Adjacent>,
        untagged: Vec<Untagged>,
        maybe: Option<Internal>,
    }
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct Files {
    photo: Vec<u8>,
}

fn received<T: Serialize>(value: T) -> Json<T> {
    println!("{}", json!(value));
    Json(value)
}

struct User(String);

fn unauthorized() -> Rejection {
    Rejection::new(StatusCode::UNAUTHORIZED, "send a bearer token")
}

impl FromRequest for User {
    type Needs = ();
    type Rejection = Rejection;

    async fn from_request((): (), req: &mut Request) -> Result<Self, Rejection> {
        let header = req.headers().get("authorization").and_then(|value| value.to_str().ok());
        let token = header.and_then(|text| text.strip_prefix("Bearer "));
        token.map(|token| Self(token.into())).ok_or_else(unauthorized)
    }
}

impl DescribeArgument for User {
    fn describe() -> Doc {
        Doc::new().security("token", Security::bearer()).rejection(unauthorized())
    }
}

async fn context(
    Headers(headers): Headers<Tracing>,
    Cookies(cookies): Cookies<Preferences>,
) -> Json<Context> {
    received(Context { headers, cookies })
}

async fn upload(
    Form(form): Form<Delivery>,
    mut parts: Multipart,
) -> Result<Json<Upload>, Rejection> {
    let mut photo = String::new();
    while let Some(part) = parts.next_field().await? {
        if part.name() == "photo" && part.file_name().is_some() {
            photo = part.text().await?;
        }
    }
    Ok(received(Upload { form, photo }))
}

async fn chosen_status(Json(point): Json<Point>) -> Result<(StatusCode, Json<Point>), Rejection> {
    Ok((StatusCode::ACCEPTED, received(point)))
}

fn version(number: &'static str) -> Route {
    let handler = async move || received(number.to_owned());
    Route::get("/version", described(handler)).when(When::header("version", number))
}

fn json_route<T>(path: &str) -> Route
where
    T: Serialize + serde::de::DeserializeOwned + JsonSchema + Send + 'static,
{
    Route::post(path, described(async |Json(value): Json<T>| received(value)))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), tower::BoxError> {
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_max_level(tracing::Level::WARN)
        .init();
    let app = Group::new()
        .format_errors(problem_json)
        .route(document("/openapi.json", Info::new("Shapes", "1.0")))
        .get(
            "/path/{id:u64}/{key}/{color}/{day}/{name}",
            described(async |Path(path): Path<InPath>| received(path)),
        )
        .get("/query", described(async |Query(query): Query<Fields>| received(query)))
        .get("/command", described(async |Query(query): Query<Command>| received(query)))
        .post("/command", described(async |Form(form): Form<Command>| received(form)))
        .get(
            "/labels",
            described(async |Query(map): Query<BTreeMap<String, String>>| received(map)),
        )
        .get("/context", described(context))
        .post("/form", described(async |Form(form): Form<Fields>| received(form)))
        .post("/delivery", described(async |Form(form): Form<Delivery>| received(form)))
        .route(Route::post("/upload", described(upload)).data(Doc::new().multipart_body::<Files>()))
        .route(json_route::<Scalars>("/scalars"))
        .route(json_route::<Collections>("/collections"))
        .route(json_route::<Enums>("/enums"))
        .route(json_route::<Internal>("/alert"))
        .route(json_route::<Page<Point>>("/page"))
        .post(
            "/created",
            described(async |Json(point): Json<Point>| Created::new("/", received(point))),
        )
        .post("/chosen", described(chosen_status))
        .get("/login", described(async |User(name): User| received(name)))
        .get("/key", described(async |Headers(key): Headers<Key>| received(key.authorization)))
        .route(version("1"))
        .route(version("2"));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?.port());
    Ok(tower_trie::serve(listener, Router::new(app)?).await?)
}
