//! The same routes and layers, in this crate and in axum.

use std::time::Duration;

use http::{HeaderName, HeaderValue, StatusCode};
use tower_http::cors::CorsLayer;
use tower_http::request_id::{MakeRequestUuid, SetRequestIdLayer};
use tower_http::set_header::SetResponseHeaderLayer;
use tower_http::timeout::TimeoutLayer;
use tower_http::trace::{HttpMakeClassifier, TraceLayer};
use tower_trie::{Group, Router};

use super::{Row, axum_routes, our_group};

pub const STACKS: [&str; 4] = ["no-layers", "five-layers", "five-in-a-tuple", "three-groups"];

type Five = (
    TraceLayer<HttpMakeClassifier>,
    SetRequestIdLayer<MakeRequestUuid>,
    CorsLayer,
    TimeoutLayer,
    SetResponseHeaderLayer<HeaderValue>,
);

pub fn five() -> Five {
    (
        TraceLayer::new_for_http(),
        SetRequestIdLayer::x_request_id(MakeRequestUuid),
        CorsLayer::permissive(),
        TimeoutLayer::with_status_code(StatusCode::GATEWAY_TIMEOUT, Duration::from_secs(30)),
        SetResponseHeaderLayer::overriding(
            HeaderName::from_static("x-set"),
            HeaderValue::from_static("1"),
        ),
    )
}

/// axum's last layer is its outermost, so its calls are in reverse. In `three-groups` the five
/// layers are shared out among three groups, one inside the other.
pub fn routers(stack: &str, rows: &[Row]) -> (Router, axum::Router) {
    let (ours, theirs) = (our_group(rows), axum_routes(rows));
    let ((a, b, c, d, e), (v, w, x, y, z)) = (five(), five());
    let (ours, theirs) = match stack {
        "no-layers" => (ours, theirs),
        "five-layers" => (
            ours.layer(a).layer(b).layer(c).layer(d).layer(e),
            theirs.layer(z).layer(y).layer(x).layer(w).layer(v),
        ),
        "five-in-a-tuple" => (ours.layer(five()), theirs.layer(five())),
        "three-groups" => {
            let middle = axum::Router::new().merge(theirs.layer(z)).layer((x, y));
            (
                Group::new().layer((a, b)).merge(Group::new().layer((c, d)).merge(ours.layer(e))),
                axum::Router::new().merge(middle).layer((v, w)),
            )
        }
        other => panic!("no stack is called {other}"),
    };
    (Router::new(ours).expect("a sound table"), theirs.with_state(()))
}
