//! The same routes and layers, in this crate and in axum.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use http::{HeaderName, HeaderValue, StatusCode};
use tower_http::cors::CorsLayer;
use tower_http::request_id::{MakeRequestId, RequestId, SetRequestIdLayer};
use tower_http::set_header::SetResponseHeaderLayer;
use tower_http::timeout::TimeoutLayer;
use tower_http::trace::{HttpMakeClassifier, TraceLayer};
use tower_trie::{Group, Router};

use super::{Row, axum_routes, our_group};

pub const STACKS: [&str; 3] = ["five-layers", "five-in-a-tuple", "three-groups"];

/// Request ids from a counter. A random UUID costs a system call, which can outweigh a router.
#[derive(Clone, Default)]
pub struct Counter(Arc<AtomicU64>);

impl MakeRequestId for Counter {
    fn make_request_id<B>(&mut self, _: &http::Request<B>) -> Option<RequestId> {
        Some(RequestId::new(self.0.fetch_add(1, Ordering::Relaxed).into()))
    }
}

pub trait Ids: MakeRequestId + Clone + Default + Send + Sync + 'static {}

impl<M: MakeRequestId + Clone + Default + Send + Sync + 'static> Ids for M {}

type Five<M> = (
    TraceLayer<HttpMakeClassifier>,
    SetRequestIdLayer<M>,
    CorsLayer,
    TimeoutLayer,
    SetResponseHeaderLayer<HeaderValue>,
);

pub fn five<M: Ids>() -> Five<M> {
    (
        TraceLayer::new_for_http(),
        SetRequestIdLayer::x_request_id(M::default()),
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
pub fn routers<M: Ids>(stack: &str, rows: &[Row]) -> (Router, axum::Router) {
    let (ours, theirs) = (our_group(rows), axum_routes(rows));
    let ((a, b, c, d, e), (v, w, x, y, z)) = (five::<M>(), five::<M>());
    let (ours, theirs) = match stack {
        "no-layers" => (ours, theirs),
        "five-layers" => (
            ours.layer(a).layer(b).layer(c).layer(d).layer(e),
            theirs.layer(z).layer(y).layer(x).layer(w).layer(v),
        ),
        "five-in-a-tuple" => (ours.layer(five::<M>()), theirs.layer(five::<M>())),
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
