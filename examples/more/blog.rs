//! A blog with a resource, named routes and a login guard: `cargo run -p examples --example blog [address]`.
//!
//! Posts and sessions are kept in memory. Each run makes a random password, and prints it.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Deserialize;
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tower::BoxError;
use tower_http::csrf::CsrfLayer;
use tower_sessions::{MemoryStore, Session, SessionManagerLayer};
use tower_trie::http::StatusCode;
use tower_trie::middleware::before;
use tower_trie::typed::{Data, Extension, Form, FromRequest, Path};
use tower_trie::{
    Action, BuildError, Group, Html, IntoResponse, Redirect, Rejection, Request, RequestExt,
    Resource, Response, Route, Router,
};

type Page = Result<Response, Rejection>;

#[derive(Clone, Deserialize)]
struct Post {
    title: String,
    text: String,
}

#[derive(Deserialize)]
struct Login {
    password: String,
}

struct Password(String);

struct Posts {
    by_id: BTreeMap<u64, Post>,
    last_id: u64,
}

struct Blog(Mutex<Posts>);

impl Blog {
    fn posts(&self) -> MutexGuard<'_, Posts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn app(password: Password) -> Result<Router, BuildError> {
    let first = Post { title: "Hello".into(), text: "The first post.".into() };
    let posts = Resource::new("posts", "post:u64")
        .index(index)
        .create(create)
        .store(store)
        .show(show)
        .update(update)
        .destroy(destroy)
        .for_actions([Action::Create, Action::Store, Action::Update, Action::Destroy], |route| {
            route.layer_named("login", before(require_login))
        });
    Router::new(
        Group::new()
            .data(Blog(Mutex::new(Posts { by_id: [(1, first)].into(), last_id: 1 })))
            .data(password)
            .layer_named("csrf", CsrfLayer::new())
            .layer_named("session", SessionManagerLayer::new(MemoryStore::default()))
            .route(Route::redirect_to_name("/", "posts.index", StatusCode::FOUND))
            .route(Route::get("/login", login_form).name("login"))
            .post("/login", log_in)
            .resource(posts),
    )
}

async fn require_login(mut req: Request) -> Result<Request, Response> {
    let Extension(session) = Extension::<Session>::extract(&mut req).await?;
    match session.get::<bool>("author").await {
        Ok(Some(true)) => Ok(req),
        _ => Err(see_other(req.url("login", []).map_err(Rejection::from)?)),
    }
}

async fn login_form() -> Response {
    page(
        "Log in",
        "<form method=post><input type=password name=password> <button>Log in</button></form>",
    )
}

async fn log_in(
    Extension(session): Extension<Session>,
    Data(password): Data<Password>,
    Form(login): Form<Login>,
    req: Request,
) -> Page {
    // Unlike `==`, `ct_eq` takes the same time wherever the passwords differ.
    if !bool::from(login.password.as_bytes().ct_eq(password.0.as_bytes())) {
        return Err(Rejection::new(StatusCode::FORBIDDEN, "that is not the password"));
    }
    session.cycle_id().await.map_err(BoxError::from)?;
    session.insert("author", true).await.map_err(BoxError::from)?;
    Ok(see_other(req.url("posts.create", [])?))
}

async fn index(blog: Data<Blog>, req: Request) -> Page {
    let mut list = String::new();
    for (id, post) in &blog.posts().by_id {
        list += &format!("<li>{}", link(&req.url("posts.show", [("post", id)])?, &post.title));
    }
    Ok(page(
        "Posts",
        &format!("<ul>{list}</ul>{}", link(&req.url("posts.create", [])?, "Write one")),
    ))
}

async fn create(req: Request) -> Page {
    let action = escape(&req.url("posts.store", [])?);
    let fields =
        "<p><input name=title placeholder=Title required><p><textarea name=text></textarea>";
    Ok(page(
        "New post",
        &format!(
            "<form method=post action=\"{action}\">{fields}<p><button>Publish</button></form>"
        ),
    ))
}

async fn store(blog: Data<Blog>, Form(post): Form<Post>, req: Request) -> Page {
    let mut posts = blog.posts();
    posts.last_id += 1;
    let id = posts.last_id;
    posts.by_id.insert(id, post);
    Ok(see_other(req.url("posts.show", [("post", id)])?))
}

async fn show(blog: Data<Blog>, Path(id): Path<u64>, req: Request) -> Page {
    let post = blog.posts().by_id.get(&id).cloned().ok_or_else(no_such_post)?;
    let back = link(&req.url("posts.index", [])?, "All posts");
    Ok(page(&post.title, &format!("<p>{}</p>{back}", escape(&post.text))))
}

async fn update(
    blog: Data<Blog>,
    Path(id): Path<u64>,
    Form(post): Form<Post>,
) -> Result<StatusCode, Rejection> {
    *blog.posts().by_id.get_mut(&id).ok_or_else(no_such_post)? = post;
    Ok(StatusCode::NO_CONTENT)
}

async fn destroy(blog: Data<Blog>, Path(id): Path<u64>) -> Result<StatusCode, Rejection> {
    blog.posts().by_id.remove(&id).ok_or_else(no_such_post)?;
    Ok(StatusCode::NO_CONTENT)
}

fn no_such_post() -> Rejection {
    Rejection::new(StatusCode::NOT_FOUND, "there is no such post")
}

fn see_other(url: String) -> Response {
    Redirect::see_other(url).into_response()
}

fn page(title: &str, html: &str) -> Response {
    let title = escape(title);
    let document = format!("<!doctype html><title>{title}</title><h1>{title}</h1>{html}\n");
    Html(document).into_response()
}

fn link(url: &str, text: &str) -> String {
    format!("<a href=\"{}\">{}</a>", escape(url), escape(text))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let password = format!("{:016x}{:016x}", getrandom::u64()?, getrandom::u64()?);
    let router = app(Password(password.clone()))?;
    println!("{}", router.routes());

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    println!("Open http://{address} in a browser (the password is {password}), or try:");
    println!("  curl -L http://{address}/");
    println!("  curl -c cookies.txt -d password={password} http://{address}/login");
    println!("  curl -b cookies.txt -L -d 'title=Tries&text=<b>Fast</b>' http://{address}/posts");
    println!("  curl -b cookies.txt -i -X DELETE http://{address}/posts/1");
    Ok(tower_trie::serve(listener, router).await?)
}

#[cfg(test)]
mod tests {
    use tower::ServiceExt;
    use tower_trie::ResponseExt;

    use super::*;

    async fn send(router: &Router, method: &str, path: &str, cookie: &str, form: &str) -> Response {
        let request = Request::builder().method(method).uri(path).header("cookie", cookie);
        let request = request.header("content-type", "application/x-www-form-urlencoded");
        router.clone().oneshot(request.body(form.to_owned()).unwrap()).await.unwrap()
    }

    #[tokio::test]
    async fn only_the_author_writes_and_what_is_written_stays_text() {
        let (router, post) = (app(Password("right".into())).unwrap(), "title=<script>&text=a%26b");
        assert_eq!(send(&router, "POST", "/posts", "", post).await.headers()["location"], "/login");
        assert_eq!(send(&router, "POST", "/login", "", "password=wrong").await.status(), 403);

        let logged_in = send(&router, "POST", "/login", "", "password=right").await;
        let cookie = logged_in.headers()["set-cookie"].to_str().unwrap();
        assert!(cookie.contains("Secure") && cookie.contains("HttpOnly"), "{cookie}");
        let cookie = cookie.split(';').next().unwrap();
        assert_eq!(
            send(&router, "POST", "/posts", cookie, post).await.headers()["location"],
            "/posts/2"
        );

        let shown = send(&router, "GET", "/posts/2", "", "").await.into_bytes().await.unwrap();
        let html = String::from_utf8(shown.into()).unwrap();
        assert!(html.contains("<h1>&lt;script&gt;</h1><p>a&amp;b</p>"), "{html}");
        assert_eq!(send(&router, "DELETE", "/posts/2", cookie, "").await.status(), 204);
        assert_eq!(send(&router, "PUT", "/posts/2", cookie, post).await.status(), 404);
    }

    #[test]
    fn every_route_but_these_few_passes_the_login_guard() {
        let router = app(Password("right".into())).unwrap();
        let open = router.routes().filter(|route| route.layers().all(|layer| layer != "login"));
        let open: Vec<String> = open.map(|route| route.to_string()).collect();
        assert_eq!(
            open,
            ["ANY /", "GET /login", "POST /login", "GET /posts", "GET /posts/{post:u64}"]
        );
    }
}
