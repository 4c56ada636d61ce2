//! Our side of the comparison with nginx: `server DIRECTORY UPSTREAM DEAD`. It prints its port.

use tower_trie::{Files, Group, Proxy, Router};

#[tokio::main]
async fn main() -> Result<(), tower::BoxError> {
    let [_, directory, upstream, dead] = &Vec::from_iter(std::env::args())[..] else {
        return Err("run tests/nginx/compare.py".into());
    };
    let app = Group::new()
        .mount("/files", Files::new(directory).precompressed())
        .mount("/p", Proxy::new([format!("http://{upstream}/base")])?)
        .mount("/unaware", Proxy::new([format!("http://{upstream}")])?.forward_prefix(true))
        .mount("/dead", Proxy::new([format!("http://{dead}")])?);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?.port());
    Ok(tower_trie::serve(listener, Router::new(app)?).await?)
}
