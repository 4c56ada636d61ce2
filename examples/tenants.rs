//! A subdomain for each tenant: `cargo run --example tenants [address]`.

use tokio::net::TcpListener;
use tower::BoxError;
use tower_trie::http::StatusCode;
use tower_trie::http::uri::Authority;
use tower_trie::typed::Path;
use tower_trie::{BuildError, Group, Rejection, Request, RequestExt, Route, Router};

async fn project(Path((tenant, id)): Path<(String, u64)>) -> String {
    format!("Project {id} of {tenant}\n")
}

async fn welcome(req: Request) -> Result<String, Rejection> {
    let url = req.absolute_url("http", "project", [("tenant", "acme"), ("id", "1")])?;
    // A link to another host has no port, so add the one that this request came to.
    let host = req.headers().get("host").and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let port = host.and_then(|host| host.port_u16()).unwrap_or(80);
    let url = url.replacen(".localhost", &format!(".localhost:{port}"), 1);
    Ok(format!("Welcome. See {url}\n"))
}

fn app() -> Result<Router, BuildError> {
    let tenants = Group::new()
        .host("{tenant}.localhost")
        .route(Route::get("/projects/{id:u64}", project).name("project"));
    // The fallback keeps this host's unknown paths from reaching `{tenant}.localhost`.
    let admin = Group::new()
        .host("admin.localhost")
        .get("/", async || "The admin's desk\n")
        .fallback(async || StatusCode::NOT_FOUND);
    Router::new(Group::new().get("/", welcome).merge(tenants).merge(admin))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let router = app()?;
    println!("{}", router.tree());

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Listening on http://{address}. Try:");
    println!("  curl http://{address}/");
    println!("  curl http://{address}/projects/1 -H 'host: acme.localhost'");
    println!("  curl http://{address}/ -H 'host: admin.localhost'");
    Ok(tower_trie::serve(listener, router).await?)
}

#[tokio::test]
async fn a_project_is_found_on_a_tenants_host_alone() {
    use tower::ServiceExt;

    for (host, status) in
        [("acme.localhost:3000", 200), ("admin.localhost", 404), ("localhost", 404)]
    {
        let request = Request::get("/projects/1").header("host", host).body(String::new()).unwrap();
        assert_eq!(app().unwrap().oneshot(request).await.unwrap().status(), status, "{host}");
    }
}
