//! A tonic service with all four kinds of call, and its client, as tonic's generator would make them.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use http::Method;
use hyper_util::rt::TokioIo;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Response, Status, Streaming};
use tonic_prost::ProstCodec;
use tower::service_fn;
use tower_trie::{Request, Route};

use crate::support::net::Memory;

/// The server waits for `seconds`, and then fails with `code` or sends the note back.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Note {
    #[prost(bytes = "vec", tag = "1")]
    pub text: Vec<u8>,
    #[prost(int32, tag = "2")]
    pub code: i32,
    #[prost(uint64, tag = "3")]
    pub seconds: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Unary,
    /// The answer is the last note.
    ClientStream,
    /// The answer is the note, three times.
    ServerStream,
    Bidirectional,
}

pub const CALLS: [Call; 4] =
    [Call::Unary, Call::ClientStream, Call::ServerStream, Call::Bidirectional];

async fn heed(note: Note) -> Result<Note, Status> {
    tokio::time::sleep(Duration::from_secs(note.seconds)).await;
    match Code::from(note.code) {
        Code::Ok => Ok(note),
        code => Err(Status::new(code, "as asked")),
    }
}

async fn answer(req: Request) -> Result<http::Response<tonic::body::Body>, Infallible> {
    type One = tonic::Request<Note>;
    type Many = tonic::Request<Streaming<Note>>;
    let unary = async |it: One| heed(it.into_inner()).await.map(Response::new);
    let last = async |it: Many| {
        let notes = it.into_inner().try_fold(Note::default(), |_, note| heed(note));
        notes.await.map(Response::new)
    };
    let thrice =
        async |it: One| Ok(Response::new(stream::repeat(it.into_inner()).take(3).then(heed)));
    let each = async |it: Many| Ok(Response::new(it.into_inner().and_then(heed)));
    let mut grpc = tonic::server::Grpc::new(ProstCodec::<Note, Note>::default());
    Ok(match req.uri().path() {
        "/test.Notes/Unary" => grpc.unary(service_fn(unary), req).await,
        "/test.Notes/ClientStream" => grpc.client_streaming(service_fn(last), req).await,
        "/test.Notes/ServerStream" => grpc.server_streaming(service_fn(thrice), req).await,
        _ => grpc.streaming(service_fn(each), req).await,
    })
}

pub fn notes_route() -> Route {
    Route::service(Method::POST, "/test.Notes/{method}", service_fn(answer))
}

pub async fn connect(server: Arc<Memory>) -> Channel {
    let open = move |_| std::future::ready(Ok::<_, Infallible>(TokioIo::new(server.open())));
    Endpoint::from_static("http://a.test").connect_with_connector(service_fn(open)).await.unwrap()
}

impl Call {
    pub fn has_client_stream(self) -> bool {
        matches!(self, Self::ClientStream | Self::Bidirectional)
    }

    /// A call that takes one note is given the first.
    pub async fn make(
        self,
        channel: &Channel,
        mut notes: BoxStream<'static, Note>,
    ) -> Result<Vec<Note>, Status> {
        let mut grpc = tonic::client::Grpc::new(channel.clone());
        let (path, codec) = (format!("/test.Notes/{self:?}"), ProstCodec::<Note, Note>::default());
        let path = path.parse().unwrap();
        grpc.ready().await.unwrap();
        if self.has_client_stream() {
            let notes = tonic::Request::new(notes);
            return match self {
                Self::ClientStream => {
                    Ok(vec![grpc.client_streaming(notes, path, codec).await?.into_inner()])
                }
                _ => grpc.streaming(notes, path, codec).await?.into_inner().try_collect().await,
            };
        }
        let note = tonic::Request::new(notes.next().await.unwrap());
        match self {
            Self::Unary => Ok(vec![grpc.unary(note, path, codec).await?.into_inner()]),
            _ => grpc.server_streaming(note, path, codec).await?.into_inner().try_collect().await,
        }
    }
}
