//! The answers for a path that has routes, but none for this request.

use std::collections::BTreeSet;

use http::{HeaderValue, Method};

use super::enclosing_group::EnclosingGroup;
use super::find::{Found, Hit};
use super::resolve::{Resolver, Verdict};
use super::{AllowHeader, RouterResponse};
use crate::matcher::condition::{ConditionChecker, FailedCondition};
use crate::matcher::path::Path;
use crate::matcher::trie::CaptureSpans;

/// The routes that one kind of media type keeps a request from.
struct Barred<'t> {
    around: EnclosingGroup,
    types: BTreeSet<&'t str>,
    first: CaptureSpans,
}

impl Resolver<'_> {
    /// Step 4. A route that takes the body is nearer to the request than one that does not.
    #[cold]
    #[inline(never)]
    pub(super) fn refuse_media_type(
        self,
        path: Path<'_>,
        found: Found,
        checker: &ConditionChecker<'_>,
        first: &mut CaptureSpans,
    ) -> Option<(Verdict, Hit)> {
        let (table, method) = (self.table, self.input.method);
        if !matches!(found, Found::OtherMethods) {
            return None;
        }
        let none = || Barred {
            around: EnclosingGroup::excusing_media_types(),
            types: BTreeSet::new(),
            first: CaptureSpans::new(),
        };
        let (mut by_accept, mut by_body) = (none(), none());
        self.hosts.walk(&table.routes, path, &mut CaptureSpans::new(), |leaf, host, spans| {
            for (id, obstacle) in leaf.obstacles(method, checker) {
                let (barred, media_type) = match obstacle {
                    FailedCondition::Accept(media_type) => (&mut by_accept, media_type),
                    FailedCondition::ContentType(media_type) => (&mut by_body, media_type),
                    FailedCondition::Other => continue,
                };
                barred.types.insert(media_type);
                if barred.around.add(table.endpoint(id).details.group, host, table, Some(checker)) {
                    barred.first.clone_from(spans);
                }
            }
            leaf.ends_walk(Some(checker)).then_some(())
        });
        let (barred, answer): (_, fn(String) -> RouterResponse) = match by_accept.types.is_empty() {
            true => (by_body, RouterResponse::UnsupportedMediaType),
            false => (by_accept, RouterResponse::NotAcceptable),
        };
        let hit = barred.around.refusal(table)?;
        *first = barred.first;
        Some((Verdict::Answer(Box::new(answer(Vec::from_iter(barred.types).join(", ")))), hit))
    }

    /// Step 5.
    #[inline]
    pub(super) fn refuse_method(
        self,
        path: Path<'_>,
        found: Found,
        spans: &mut CaptureSpans,
    ) -> Option<(Verdict, Hit)> {
        if matches!(found, Found::MayMatchWithOtherSlash | Found::Nothing) {
            return None;
        }
        let (allow, hit) = self.all_routes(path, spans)?;
        let is_options = self.input.method == Method::OPTIONS;
        let answer = if is_options {
            RouterResponse::Options(allow)
        } else {
            RouterResponse::NotAllowed(allow)
        };
        Some((Verdict::Answer(Box::new(answer)), hit))
    }

    /// `AllowHeader` for the routes that match `path`, and the innermost group that holds them all.
    pub(super) fn all_routes(
        self,
        path: Path<'_>,
        first: &mut CaptureSpans,
    ) -> Option<(HeaderValue, Hit)> {
        // Compiled twice, so that a table with no conditions asks about none.
        match self.input.checker {
            None => self.gather(path, None, first),
            checker => self.gather(path, checker, first),
        }
    }

    #[inline(always)]
    fn gather(
        self,
        path: Path<'_>,
        checker: Option<&ConditionChecker<'_>>,
        first: &mut CaptureSpans,
    ) -> Option<(HeaderValue, Hit)> {
        let table = self.table;
        let (mut allow, mut around) = (AllowHeader::default(), EnclosingGroup::default());
        self.hosts.walk(
            &table.routes,
            path,
            &mut CaptureSpans::new(),
            #[inline(always)]
            |leaf, host, spans| {
                let present = checker.and_then(|it| leaf.present(it));
                for route in
                    present.as_ref().unwrap_or(&leaf.routes).iter().map(|&id| table.endpoint(id))
                {
                    allow.extend(route.method());
                    if around.add(route.details.group, host, table, checker) {
                        first.clone_from(spans);
                    }
                }
                leaf.ends_walk(checker).then_some(())
            },
        );
        let hit = around.refusal(table)?;
        Some((allow.into_header(), hit))
    }
}
