//! Routes that change while the server runs: `cargo run -p examples --example reload [address]`.
//!
//! A PUT to `/table` replaces the routes with those in its body, a pattern and an answer a line.

use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::StatusCode;
use tower_trie::typed::Data;
use tower_trie::{BuildError, Group, Reloadable, Router};

fn compile(table: &str) -> Result<Router, BuildError> {
    let add = |group: Group, line: &str| {
        let (pattern, answer) = line.split_once(' ').unwrap_or((line, ""));
        let answer = format!("{answer}\n");
        group.get(pattern, move || async { answer })
    };
    Router::new(
        table.lines().map(str::trim).filter(|line| !line.is_empty()).fold(Group::new(), add),
    )
}

/// A table that does not build leaves the old one in place.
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

fn app() -> Result<Router, BuildError> {
    let live = Reloadable::new(compile("/ The first table")?);
    Router::new(Group::new().data(live.clone()).put("/table", replace).fallback_service(live))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:");
    println!("  curl http://{address}/");
    println!("  curl -X PUT http://{address}/table -d '/new/{{id}} The second table'");
    println!("  curl http://{address}/new/7");
    Ok(tower_trie::serve(listener, app()?).await?)
}

#[tokio::test]
async fn a_sound_table_replaces_the_old_one_and_a_faulty_one_does_not() {
    use tower::ServiceExt;
    use tower_trie::Request;

    let router = app().unwrap();
    for (method, path, body, status) in [
        ("PUT", "/table", "/{broken", 422),
        ("GET", "/", "", 200),
        ("PUT", "/table", "/new Hello", 200),
        ("GET", "/new", "", 200),
        ("GET", "/", "", 404),
    ] {
        let request = Request::builder().method(method).uri(path).body(body.to_owned()).unwrap();
        assert_eq!(
            router.clone().oneshot(request).await.unwrap().status(),
            status,
            "{method} {path}"
        );
    }
}
