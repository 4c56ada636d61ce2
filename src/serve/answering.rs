//! The future of one response. Combinators would move the request and the response once each.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;
use tower::BoxError;

use super::download::Download;
use super::exchange::Exchange;
use crate::{HttpService, IntoResponse, Request, Response};

pin_project! {
    pub(super) struct Answering<S: HttpService> {
        #[pin]
        step: Step<S>,
        exchange: Option<Exchange>,
    }
}

pin_project! {
    #[project = Projected]
    enum Step<S: HttpService> {
        Waiting { service: S, request: Option<Request> },
        Called { #[pin] future: S::Future },
        Answered { response: Option<Response> },
    }
}

impl<S: HttpService> Answering<S> {
    #[inline]
    pub(super) fn new(exchange: Exchange, service: S, request: Request) -> Self {
        Self { step: Step::Waiting { service, request: Some(request) }, exchange: Some(exchange) }
    }

    pub(super) fn refused(exchange: Exchange, response: Response) -> Self {
        Self { step: Step::Answered { response: Some(response) }, exchange: Some(exchange) }
    }
}

impl<S: HttpService> Future for Answering<S> {
    type Output = Result<Response<Download>, Infallible>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let failed = |error: S::Error| Into::<BoxError>::into(error).into_response();
        let response = loop {
            match this.step.as_mut().project() {
                Projected::Waiting { service, request } => {
                    if let Err(error) = ready!(service.poll_ready(cx)) {
                        break failed(error);
                    }
                    let (Some(exchange), Some(mut request)) = (&*this.exchange, request.take())
                    else {
                        return Poll::Pending;
                    };
                    exchange.add_extensions(&mut request);
                    let future = service.call(request);
                    this.step.set(Step::Called { future });
                }
                Projected::Called { future } => {
                    break ready!(future.poll(cx)).map_or_else(failed, IntoResponse::into_response);
                }
                Projected::Answered { response } => match response.take() {
                    Some(response) => break response,
                    None => return Poll::Pending,
                },
            }
        };
        // A body that nobody has read must be dropped before the exchange can tell.
        this.step.set(Step::Answered { response: None });
        this.exchange.take().map_or(Poll::Pending, |it| Poll::Ready(Ok(it.finish(response))))
    }
}
