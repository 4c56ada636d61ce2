//! Any table that builds answers any request, passes the guard for its routes, and redirects once.

use std::convert::Infallible;

use futures_util::FutureExt;
use tower::{ServiceExt, service_fn};
use tower_trie::http::{HeaderValue, Method, Uri};
use tower_trie::middleware::before;
use tower_trie::{Body, Group, Request, RequestExt, Response, Route, Router, TrailingSlash, When};
use url::{Position, Url};

/// As `data` it marks a guarded group, and as an extension a request that passed the guard.
#[derive(Clone)]
struct Guarded;

async fn handler(req: Request) {
    assert!(req.data::<Guarded>().is_err() || req.extensions().get::<Guarded>().is_some());
    assert!(req.params().iter().all(|(name, _)| req.params().get(name).is_some()));
    assert!(req.params().iter().all(|(_, value)| value.split('/').all(|it| it != "..")));
    for param in req.route().into_iter().flat_map(|route| route.params()) {
        let has_slash = req.params().get(param.name()).is_some_and(|value| value.contains('/'));
        assert!(!has_slash || param.is_catch_all() || param.constraint().is_some());
    }
    assert!(req.uri().path().starts_with('/') || req.route().is_none());
}

async fn guard(mut req: Request) -> Result<Request, Infallible> {
    req.extensions_mut().insert(Guarded);
    Ok(req)
}

fn read_group<'a>(
    lines: &mut impl Iterator<Item = &'a str>,
    targets: &mut Vec<&'a str>,
    depth: usize,
) -> Group {
    let mut group = Group::new();
    while let Some((kind, text)) = lines.next().and_then(|line| line.split_at_checked(1)) {
        group = match kind {
            "G" => group.get(text, handler),
            "P" => group.post(text, handler),
            "O" => group.options(text, handler),
            "A" => group.route(Route::any(text, handler)),
            "M" => group.mount(text, service_fn(|req| handler(req).map(Ok::<_, Infallible>))),
            "F" => group.fallback(handler),
            "H" => group.host(text),
            "V" => group.when(When::has_header(text)),
            "Q" => group.when(When::query("q", text)),
            "C" => group.when(When::content_type(text)),
            "T" => group.when(When::accepts(text)),
            "L" => group.layer(before(guard)).data(Guarded),
            "(" if depth < 8 => group.nest(text, read_group(lines, targets, depth + 1)),
            ")" => break,
            _ => {
                targets.push(text);
                group
            }
        };
    }
    group
}

fn send(router: &Router, method: &Method, uri: Uri, media: &str, is_preflight: bool) -> Response {
    let mut request = Request::builder().method(method).uri(uri).header("host", "a.test");
    if let Ok(media) = HeaderValue::try_from(media) {
        request = request.header("accept", &media).header("content-type", media);
    }
    if is_preflight {
        request = request.header("access-control-request-method", "POST");
    }
    let response = router.clone().oneshot(request.body(Body::empty()).expect("valid parts"));
    let Ok(response) = response.now_or_never().expect("nothing waits");
    assert!(!response.status().is_server_error());
    response
}

/// The first line is each request's `Accept` and `Content-Type`, and its length chooses the options. Each
/// later line is a letter and its argument.
pub fn check(input: &str) {
    let (mut lines, mut targets) = (input.split('\n'), Vec::new());
    let media = lines.next().unwrap_or_default();
    let options = media.len();
    let mode = [TrailingSlash::Redirect, TrailingSlash::Strict, TrailingSlash::Ignore][options % 3];
    let builder = Router::builder().trailing_slash(mode).fix_path(options % 2 == 1);
    let Ok(router) = builder.build(read_group(&mut lines, &mut targets, 0)) else { return };

    for target in targets {
        router.lookup(&Method::GET, target);
        router.lookup_host(&Method::GET, target, "/");
        let Ok(uri) = target.parse::<Uri>() else { continue };
        send(&router, &Method::OPTIONS, uri.clone(), media, true);
        for method in [Method::GET, Method::HEAD, Method::POST, Method::OPTIONS] {
            let response = send(&router, &method, uri.clone(), media, false);
            let Some(location) = response.headers().get("location") else { continue };
            let base = Url::parse(&format!("http://a.test{}", uri.path())).expect("a path");
            let next = base.join(location.to_str().expect("ASCII")).expect("a reference");
            assert_eq!(next.host_str(), Some("a.test"));
            // A browser never sends a raw backslash, as it reads one as a slash. And unlike a
            // browser, `url` takes `c:` for a drive and does not climb out of it.
            let is_drive = |segment: &str| matches!(segment.as_bytes(), [_, b':' | b'|']);
            if uri.host().is_none()
                && !uri.path().contains('\\')
                && !uri.path().split('/').any(is_drive)
            {
                let next = next[Position::BeforePath..Position::AfterQuery].parse().expect("a URI");
                assert_eq!(
                    send(&router, &method, next, media, false).status(),
                    200,
                    "{location:?}"
                );
            }
        }
    }
}
