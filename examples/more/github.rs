//! The 1,234 operations of GitHub's REST API, each responding with its pattern and parameters:
//! `cargo run --release -p examples --example github [address]`.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::openapi::{Info, described, document};
use tower_trie::typed::Path;
use tower_trie::{Group, Json, Request, RequestExt, Route, RouteInfo, Router};

async fn echo(Path(params): Path<BTreeMap<String, String>>, req: Request) -> Json<Value> {
    Json(json!({ "pattern": req.route().map(RouteInfo::pattern), "params": params }))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let mut api = Group::new();
    for line in include_str!("../../tests/data/github-rest.tsv").lines() {
        let mut fields = line.split('\t');
        let (method, pattern) = fields.next().zip(fields.next()).ok_or("a line with no pattern")?;
        api = api.route(Route::new(method.parse()?, pattern, described(echo)));
    }
    let router =
        Router::new(api.route(document("/openapi.json", Info::new("GitHub's paths", "1.0"))))?;

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Serving {} routes on http://{address}. Try:", router.routes().len());
    println!("  curl http://{address}/repos/rust-lang/rust/issues/1");
    println!("  curl --http2-prior-knowledge http://{address}/repos/a/b/compare/v1.0...main");
    println!("  curl -i -X OPTIONS http://{address}/user/emails");
    Ok(tower_trie::serve(listener, router).await?)
}
