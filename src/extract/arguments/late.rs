//! Supports the handler arguments that must be read last, because they move the headers, the body or the whole request
//! into the handler.
//!
//! A handler's arguments are read from left to right. But in `async fn f(body: Body, text: String)`, taking the `Body`
//! first would leave nothing for the `String` to read. So an argument such as `Body` first gets only a placeholder,
//! such as an empty body. When the other arguments have been read, `fill_placeholders` replaces each placeholder with
//! the real value.

use futures_util::future::BoxFuture;
use http::HeaderMap;

use crate::message::{Body, Rejection, Request, Response};

/// A reference to the placeholder of an argument that is read last, such as the empty `Body` that stands in for the
/// real one. `fill_placeholders` writes the real value through this reference.
pub enum LateSlot<'a> {
    /// One of axum's extractors that reads the body.
    BodyExtractor(&'a mut dyn TakesBody),
    Body(&'a mut Body),
    Headers(&'a mut HeaderMap),
    Request(&'a mut Request),
}

/// The placeholder for one of axum's extractors that consume the request's body, such as `axum::Json`. The extractor
/// runs after the handler's other arguments have been read.
pub trait TakesBody: Send {
    /// Runs the extractor, and stores its value in `self`. If `is_only_reader` is false, a later argument needs the
    /// body too, so the extractor must be given a copy.
    fn take<'a>(
        &'a mut self,
        req: &'a mut Request,
        is_only_reader: bool,
    ) -> BoxFuture<'a, Result<(), Response>>;
}

/// Replaces the placeholder in each of `slots` with its real value from `req`. axum's body extractors run first, then
/// the `HeaderMap` and `Body` arguments are filled, and last the whole `Request`.
///
/// The headers are moved if only one argument wants them, and otherwise cloned.
pub(super) async fn fill_placeholders(
    req: &mut Request,
    slots: &mut [Option<LateSlot<'_>>],
) -> Result<(), Response> {
    let body_readers =
        slots.iter().flatten().filter(|slot| !matches!(slot, LateSlot::Headers(_))).count();
    let has_headers =
        |slot: &&LateSlot<'_>| matches!(slot, LateSlot::Headers(_) | LateSlot::Request(_));
    let header_readers = slots.iter().flatten().filter(has_headers).count();
    for slot in slots.iter_mut() {
        if let Some(LateSlot::BodyExtractor(extractor)) = slot {
            extractor.take(req, body_readers == 1).await?;
        }
    }
    let mut whole_request = None;
    for slot in slots.iter_mut().flatten() {
        match slot {
            LateSlot::Headers(headers) if header_readers == 1 => {
                std::mem::swap(*headers, req.headers_mut())
            }
            LateSlot::Headers(headers) => headers.clone_from(req.headers()),
            LateSlot::Body(body) => **body = take_body(req),
            LateSlot::Request(request) => whole_request = Some(request),
            LateSlot::BodyExtractor(_) => {}
        }
    }
    if let Some(request) = whole_request {
        std::mem::swap(*request, req);
    }
    Ok(())
}

/// Takes the body out of the request, and leaves in its place a body that fails when it is read. If an empty body were
/// left instead, a later reader would wrongly conclude that the client sent no data.
pub(super) fn take_body(req: &mut Request) -> Body {
    let taken = "the request's body was moved into the argument `Body`; read it from there";
    std::mem::replace(req.body_mut(), Body::failing(Rejection::internal(taken)))
}
