//! Routes that change while the server runs: `cargo run -p examples --example reload [address]`.
//!
//! A PUT to `/table` replaces the routes with those in its body. Each line is a pattern and the text of its response.
//! The PUT needs the key that the program prints when it starts.

use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::StatusCode;
use tower_trie::middleware::before;
use tower_trie::typed::Data;
use tower_trie::{BuildError, Group, Rejection, Reloadable, Request, RequestExt, Route, Router};

fn compile(table: &str) -> Result<Router, BuildError> {
    let add = |group: Group, line: &str| {
        let (pattern, text) = line.split_once(' ').unwrap_or((line, ""));
        let text = format!("{text}\n");
        group.get(pattern, async move || text)
    };
    Router::new(
        table.lines().map(str::trim).filter(|line| !line.is_empty()).fold(Group::new(), add),
    )
}

struct AdminKey(String);

async fn require_key(req: Request) -> Result<Request, Rejection> {
    let AdminKey(key) = req.data()?;
    let sent = req.headers().get("x-key").filter(|sent| !sent.is_empty());
    let is_right = sent.is_some_and(|sent| sent.as_bytes().ct_eq(key.as_bytes()).into());
    if is_right { Ok(req) } else { Err(StatusCode::UNAUTHORIZED.into()) }
}

/// If `Router::new` fails for the new table, the old one stays in use.
async fn replace(Data(live): Data<Reloadable>, table: String) -> (StatusCode, String) {
    match compile(&table) {
        Ok(router) => {
            let listing = router.routes().to_string();
            live.replace(router);
            (StatusCode::OK, listing)
        }
        Err(error) => (StatusCode::UNPROCESSABLE_ENTITY, format!("{error}\n")),
    }
}

fn app(key: AdminKey) -> Result<Router, BuildError> {
    let live = Reloadable::new(compile("/ The first table")?);
    let admin = Route::put("/table", replace).data(key).layer(before(require_key));
    Router::new(Group::new().data(live.clone()).route(admin).fallback_service(live))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let key = format!("{:016x}{:016x}", getrandom::u64()?, getrandom::u64()?);
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:");
    println!("  curl http://{address}/");
    println!(
        "  curl -X PUT http://{address}/table -H 'x-key: {key}' -d '/new/{{id}} The second table'"
    );
    println!("  curl http://{address}/new/7");
    Ok(tower_trie::serve(listener, app(AdminKey(key))?).await?)
}

#[tokio::test]
async fn a_sound_table_replaces_the_old_one_and_a_faulty_one_does_not() {
    use tower::ServiceExt;

    let router = app(AdminKey("right".into())).unwrap();
    for (method, path, key, body, status) in [
        ("PUT", "/table", "wrong", "/new Hello", 401),
        ("PUT", "/table", "right", "/{broken", 422),
        ("GET", "/", "", "", 200),
        ("PUT", "/table", "right", "/new Hello", 200),
        ("GET", "/new", "", "", 200),
        ("GET", "/", "", "", 404),
    ] {
        let request = Request::builder().method(method).uri(path).header("x-key", key);
        let request = request.body(body.to_owned()).unwrap();
        assert_eq!(
            router.clone().oneshot(request).await.unwrap().status(),
            status,
            "{method} {path}"
        );
    }
}
