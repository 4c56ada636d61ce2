//! One small API, written for each router as its users would write it.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Path, Query, State};
use http::{HeaderMap, HeaderValue, StatusCode, header::AUTHORIZATION};
use serde::{Deserialize, Serialize};
use tower_trie::{Json, Rejection, Request, RequestExt, typed};

pub const ISSUE: &str = "/v2/{owner}/{repo}/issues/{number}";

pub struct Config {
    pub site: &'static str,
}

pub const CONFIG: Config = Config { site: "example" };

#[derive(Deserialize)]
pub struct Target {
    owner: String,
    repo: String,
    number: u64,
}

#[derive(Deserialize)]
pub struct Filter {
    state: String,
    page: Option<u32>,
    per_page: Option<u32>,
}

#[derive(Serialize)]
pub struct Issue {
    site: &'static str,
    owner: String,
    repo: String,
    number: u64,
    state: String,
    first: u32,
}

#[derive(Deserialize, Serialize)]
pub struct Draft {
    title: String,
    body: String,
    labels: Vec<String>,
    assignees: Vec<String>,
    milestone: Option<u32>,
}

/// 900 bytes.
pub fn draft() -> String {
    let around = |body: &str| {
        format!(
            r#"{{"title":"A bug","body":"{body}","labels":["bug","help"],"assignees":["ada"],"milestone":3}}"#
        )
    };
    around(&"x".repeat(900 - around("").len()))
}

fn issue(config: &Config, Target { owner, repo, number }: Target, filter: Filter) -> Issue {
    let first = filter.page.unwrap_or(0) * filter.per_page.unwrap_or(0);
    Issue { site: config.site, owner, repo, number, state: filter.state, first }
}

pub async fn our_show(req: Request) -> Result<Json<Issue>, Rejection> {
    Ok(Json(issue(req.data()?, req.params().parse()?, req.query()?)))
}

pub async fn our_echo(mut req: Request) -> Result<Json<Draft>, Rejection> {
    Ok(Json(req.json().await?))
}

pub async fn typed_show(
    typed::Data(config): typed::Data<Config>,
    typed::Path(target): typed::Path<Target>,
    typed::Query(filter): typed::Query<Filter>,
) -> Json<Issue> {
    Json(issue(&config, target, filter))
}

pub async fn typed_echo(draft: Json<Draft>) -> Json<Draft> {
    draft
}

pub async fn axum_show(
    State(config): State<Arc<Config>>,
    Path(target): Path<Target>,
    Query(filter): Query<Filter>,
) -> axum::Json<Issue> {
    axum::Json(issue(&config, target, filter))
}

pub async fn axum_echo(draft: axum::Json<Draft>) -> axum::Json<Draft> {
    draft
}

/// It takes no path parameter.
pub async fn axum_search(
    State(config): State<Arc<Config>>,
    Query(filter): Query<Filter>,
) -> axum::Json<Issue> {
    axum::Json(issue(
        &config,
        Target { owner: String::new(), repo: String::new(), number: 0 },
        filter,
    ))
}

pub const TOKEN: &str = "Bearer 5f0c2a9e7b1d4c38";

#[derive(Clone, Serialize)]
pub struct User {
    id: u64,
    name: &'static str,
}

/// The user of each token.
pub struct Tokens(HashMap<HeaderValue, User>);

impl Tokens {
    pub fn with_one_user() -> Self {
        Self([(HeaderValue::from_static(TOKEN), User { id: 7, name: "ada" })].into())
    }

    fn user(&self, headers: &HeaderMap) -> Result<User, StatusCode> {
        let user = headers.get(AUTHORIZATION).and_then(|token| self.0.get(token));
        user.cloned().ok_or(StatusCode::UNAUTHORIZED)
    }
}

pub async fn our_login(
    tokens: typed::Data<Tokens>,
    headers: HeaderMap,
) -> Result<User, StatusCode> {
    tokens.user(&headers)
}

pub async fn our_profile(typed::Provided(user): typed::Provided<User>) -> Json<User> {
    Json(user)
}

pub async fn axum_login(
    State(tokens): State<Arc<Tokens>>,
    mut req: axum::extract::Request,
    next: axum::middleware::Next,
) -> Result<axum::response::Response, StatusCode> {
    let user = tokens.user(req.headers())?;
    req.extensions_mut().insert(user);
    Ok(next.run(req).await)
}

pub async fn axum_profile(axum::Extension(user): axum::Extension<User>) -> axum::Json<User> {
    axum::Json(user)
}
