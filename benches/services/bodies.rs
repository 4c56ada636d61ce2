//! The rows that read a form, a query, an upload or a whole body. Each handler responds with a number that
//! depends on all that it has read.

use std::collections::HashMap;

use axum::extract::{DefaultBodyLimit, RawQuery};
use axum::routing::{get, post};
use bytes::Bytes;
use serde::Deserialize;
use tower_trie::typed::{Form, Multipart, Query};
use tower_trie::{BodyLimit, Group, Json, Rejection};

use crate::apps::{Draft, draft};
use crate::client::{Row, TestRequest};

const MAX_BODY_LEN: usize = 32 << 20;

#[derive(Deserialize)]
struct Signup {
    name: String,
    email: String,
    password: String,
    street: String,
    city: String,
    zip: String,
    country: String,
    age: usize,
    newsletter: bool,
    note: Option<String>,
}

const SIGNUP: &str = "name=Ada+Lovelace&email=ada%40example.com&password=s3cr%21t&street=12+St+James%27s+Square\
    &city=London&zip=SW1Y+4JH&country=GB&age=36&newsletter=true&note=Ring+twice";

impl Signup {
    fn checksum(self) -> String {
        let Self { name, email, password, street, city, zip, country, age, newsletter, note } =
            self;
        let texts = [name, email, password, street, city, zip, country, note.unwrap_or_default()];
        (texts.iter().map(String::len).sum::<usize>() + age + usize::from(newsletter)).to_string()
    }
}

#[derive(Deserialize)]
struct Comment {
    text: String,
}

#[derive(Deserialize)]
struct Ids {
    id: Vec<u64>,
}

impl Ids {
    fn checksum(self) -> String {
        self.id.iter().sum::<u64>().to_string()
    }
}

type Fields = HashMap<String, String>;

fn total_len(fields: Fields) -> String {
    fields.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>().to_string()
}

async fn our_upload(mut form: Multipart) -> Result<String, Rejection> {
    let mut len = 0;
    while let Some(mut field) = form.next_field().await? {
        len += field.name().len();
        while let Some(chunk) = field.chunk().await? {
            len += chunk.len();
        }
    }
    Ok(len.to_string())
}

async fn axum_upload(
    mut form: axum::extract::Multipart,
) -> Result<String, axum::extract::multipart::MultipartError> {
    let mut len = 0;
    while let Some(mut field) = form.next_field().await? {
        len += field.name().unwrap_or_default().len();
        while let Some(chunk) = field.chunk().await? {
            len += chunk.len();
        }
    }
    Ok(len.to_string())
}

fn our_routes() -> Group {
    Group::new()
        .post("/signup", async |Form(signup): Form<Signup>| signup.checksum())
        .post("/fields", async |Form(fields): Form<Fields>| total_len(fields))
        .post("/comment", async |Form(comment): Form<Comment>| comment.text.len().to_string())
        .get("/ids", async |Query(ids): Query<Ids>| ids.checksum())
        .get("/fields", async |Query(fields): Query<Fields>| total_len(fields))
        .post("/upload", our_upload)
        .post("/string", async |text: String| text.len().to_string())
        .post("/bytes", async |bytes: Bytes| bytes.len().to_string())
        .post("/drafts", async |Json(drafts): Json<Vec<Draft>>| drafts.len().to_string())
}

fn axum_routes() -> axum::Router {
    use axum::extract::{Form, Json, Query};

    // axum's `Query` cannot read a repeated key.
    let ids = async |RawQuery(query)| {
        serde_html_form::from_str(&query.unwrap_or_default()).map(Ids::checksum).expect("ids")
    };
    axum::Router::new()
        .route("/signup", post(async |Form(signup): Form<Signup>| signup.checksum()))
        .route("/fields", post(async |Form(fields): Form<Fields>| total_len(fields)))
        .route("/comment", post(async |Form(form): Form<Comment>| form.text.len().to_string()))
        .route("/ids", get(ids))
        .route("/fields", get(async |Query(fields): Query<Fields>| total_len(fields)))
        .route("/upload", post(axum_upload))
        .route("/string", post(async |text: String| text.len().to_string()))
        .route("/bytes", post(async |bytes: Bytes| bytes.len().to_string()))
        .route("/drafts", post(async |Json(drafts): Json<Vec<Draft>>| drafts.len().to_string()))
}

/// Makes a multipart request of parts, each of which is the parameters of its `Content-Disposition` and its data.
fn upload(parts: impl IntoIterator<Item = (String, Vec<u8>)>) -> TestRequest {
    const TYPE: &str = "multipart/form-data; boundary=----FormBoundary7MA4YWxkTrZu0gW";
    let (_, boundary) = TYPE.split_once('=').expect("a boundary");
    let mut body = Vec::new();
    for (names, data) in parts {
        let head = format!("--{boundary}\r\nContent-Disposition: form-data; {names}\r\n\r\n");
        body.extend([head.as_bytes(), &data, b"\r\n"].concat());
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    TestRequest::post("/upload", TYPE, body)
}

fn joined(count: usize, separator: &str, item: impl FnMut(usize) -> String) -> String {
    Vec::from_iter((0..count).map(item)).join(separator)
}

pub fn all() -> Vec<Row> {
    let form =
        |uri, body: String| TestRequest::post(uri, "application/x-www-form-urlencoded", body);
    let fields = |count| joined(count, "&", |n| format!("field{n}=value+number+{n}"));
    let ids = joined(100, "&", |n| format!("id={}", 1000 + 37 * n));
    let repeated = |piece: &str, len: usize| piece.repeat(len / piece.len());
    let english =
        repeated("The+quick+brown+fox%2C+it+seems%2C+jumps+over+the+lazy+dog.%0D%0A", 64 << 10);
    let russian = repeated("%D0%BF%D1%80%D0%B8%D0%B2%D0%B5%D1%82+", 64 << 10);
    let text = repeated("Ein Text über nichts, in Zeilen.\n", 1 << 20);
    let drafts = format!("[{}]", joined(1165, ",", |_| draft()));
    let text_parts = (0..20).map(|n| (format!("name=\"field{n}\""), format!("value {n}").into()));
    let mut random = fastrand::Rng::with_seed(1);
    let block = Vec::from_iter((0..4096).map(|_| random.u8(..)));
    let file = (r#"name="file"; filename="a.bin""#.into(), block.repeat(4096));
    let requests = [
        ("form-10", form("/signup", SIGNUP.into())),
        ("form-200", form("/fields", fields(200))),
        ("form-textarea", form("/comment", format!("text={english}"))),
        ("form-cyrillic", form("/comment", format!("text={russian}"))),
        ("query-100-ids", TestRequest::get(&format!("/ids?{ids}"))),
        ("query-map", TestRequest::get(&format!("/fields?{}", fields(5)))),
        ("string-1k", TestRequest::post("/string", "text/plain", "a".repeat(1024))),
        ("string-1m", TestRequest::post("/string", "text/plain", text.clone())),
        ("bytes-1m", TestRequest::post("/bytes", "application/octet-stream", text)),
        ("json-in-1m", TestRequest::post("/drafts", "application/json", drafts)),
        ("multipart-20", upload(text_parts)),
    ];
    let rows = requests.map(|(name, request)| Row::new(name, request, our_routes(), axum_routes()));
    let ours = our_routes().data(BodyLimit(MAX_BODY_LEN));
    let theirs = axum_routes().layer(DefaultBodyLimit::max(MAX_BODY_LEN));
    rows.into_iter().chain([Row::new("multipart-16m", upload([file]), ours, theirs)]).collect()
}
