//! Parameters, JSON and a guarded group: `cargo run --example hello [address]`.

use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::StatusCode;
use tower_trie::middleware::{Next, from_fn};
use tower_trie::typed::Path;
use tower_trie::{BuildError, Group, Json, Rejection, Request, RequestExt, Response, Router};

async fn greet(Path(name): Path<String>) -> String {
    format!("Hello, {name}!\n")
}

async fn sum(Json(numbers): Json<Vec<f64>>) -> Json<f64> {
    Json(numbers.iter().sum())
}

struct AdminKey(String);

async fn require_key(req: Request, next: Next) -> Result<Response, Rejection> {
    let AdminKey(key) = req.data()?;
    let sent = req.headers().get("x-key").filter(|sent| !sent.is_empty());
    // Unlike `==`, `ct_eq` takes the same time wherever the keys differ.
    if !sent.is_some_and(|sent| sent.as_bytes().ct_eq(key.as_bytes()).into()) {
        return Err(Rejection::new(StatusCode::UNAUTHORIZED, "send the admin's key as `x-key`"));
    }
    Ok(next.run(req).await)
}

fn app(key: AdminKey) -> Result<Router, BuildError> {
    let admin =
        Group::new().data(key).layer(from_fn(require_key)).get("/stats", async || "All is well.\n");
    let app = Group::new()
        .get("/", async || "Hello!\n")
        .get("/hello/{name}", greet)
        .post("/sum", sum)
        .nest("/admin", admin);
    Router::new(app)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let key = format!("{:016x}{:016x}", getrandom::u64()?, getrandom::u64()?);
    let router = app(AdminKey(key.clone()))?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:");
    println!("  curl http://{address}/hello/world");
    println!("  curl http://{address}/sum -H 'content-type: application/json' -d '[1, 2.5]'");
    println!("  curl http://{address}/admin/stats -H 'x-key: {key}'");
    Ok(tower_trie::serve(listener, router).await?)
}

#[tokio::test]
async fn only_the_admins_key_passes() {
    use tower::ServiceExt;

    let router = app(AdminKey("right".into())).unwrap();
    for (key, status) in [("right", 200), ("wrong", 401), ("", 401)] {
        let request =
            Request::get("/admin/stats").header("x-key", key).body(String::new()).unwrap();
        assert_eq!(router.clone().oneshot(request).await.unwrap().status(), status, "{key}");
    }
}
