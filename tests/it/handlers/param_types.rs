//! Parameters parse as any type that axum's `Path` takes.

use std::collections::BTreeMap;
use std::fmt::{self, Debug};

use serde::Deserialize;
use serde::de::{self, DeserializeOwned};
use serde_json::Value;
use tower_trie::{Group, Request, RequestExt};

use crate::support::*;

async fn ours<T: DeserializeOwned + Debug>(pattern: &str, path: &str) -> Reply {
    let handler =
        |req: Request| std::future::ready(req.params().parse::<T>().map(|it| format!("{it:?}")));
    call(&build(Group::new().get(pattern, handler)), &format!("GET {path}")).await
}

async fn agrees<T: DeserializeOwned + Debug + Send + 'static>() {
    let handler = async |axum::extract::Path(it): axum::extract::Path<T>| format!("{it:?}");
    let mut taken = 0;
    for (pattern, tail) in [("/{id}", ""), ("/{id}/{n}", "/8")] {
        let theirs = axum::Router::new().route(pattern, axum::routing::get(handler));
        for value in [
            "7",
            "-1.5",
            "true",
            "Up",
            "a%20%C3%A9",
            "10.0.0.1",
            "67e55044-10b1-426f-9247-bb680e5fe0c8",
        ] {
            let path = format!("/{value}{tail}");
            let expected = call(&theirs, &format!("GET {path}")).await;
            if expected.status == 200 {
                let name = std::any::type_name::<T>();
                assert_eq!(
                    ours::<T>(pattern, &path).await.pair(),
                    expected.pair(),
                    "{name} {path}"
                );
                taken += 1;
            }
        }
    }
    assert!(taken > 0, "axum never takes {}", std::any::type_name::<T>());
}

#[derive(Debug, Deserialize)]
struct Unit;

#[derive(Debug, Deserialize)]
struct Newtype<T>(T);

#[derive(Debug, Deserialize)]
#[allow(dead_code)]
struct Named<T> {
    id: T,
}

#[derive(Debug, Deserialize)]
enum Way {
    Up,
}

#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum Either<A, B> {
    First(A),
    Second(B),
}

/// Asks for bytes, or else for a buffer, and takes only what axum then gives.
#[derive(Debug)]
struct Raw<const IS_BUFFER: bool>(Vec<u8>);

impl<'de, const IS_BUFFER: bool> Deserialize<'de> for Raw<IS_BUFFER> {
    fn deserialize<D: de::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let visitor = Self(Vec::new());
        if IS_BUFFER { from.deserialize_byte_buf(visitor) } else { from.deserialize_bytes(visitor) }
    }
}

#[expect(clippy::serde_api_misuse, reason = "axum takes such a type")]
impl<const IS_BUFFER: bool> de::Visitor<'_> for Raw<IS_BUFFER> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "bytes to follow {:?}", self.0)
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Self, E> {
        Ok(Self(bytes.into()))
    }

    fn visit_string<E>(self, text: String) -> Result<Self, E> {
        Ok(Self(text.into()))
    }
}

#[tokio::test]
async fn what_axums_path_takes_gets_the_same_value() {
    macro_rules! alone_and_inside {
        ($($type:ty),*) => {$(
            agrees::<$type>().await;
            agrees::<Named<$type>>().await;
        )*};
    }
    alone_and_inside!(
        bool, i128, f32, char, String, (), Unit, Way, uuid::Uuid, std::net::IpAddr, std::ffi::CString,
        Newtype<u8>, Newtype<Value>, Value, Either<Way, String>, Raw<true>
    );
    agrees::<Named<Raw<false>>>().await;
    agrees::<Named<Option<u8>>>().await;
    agrees::<(de::IgnoredAny, u8)>().await;
    agrees::<((String, Way),)>().await;
    agrees::<[u8; 1]>().await;
    agrees::<Vec<Value>>().await;
    agrees::<Vec<(String, String)>>().await;
    agrees::<Vec<Newtype<(String, u8)>>>().await;
    agrees::<BTreeMap<String, Value>>().await;
}

#[tokio::test]
async fn a_type_that_takes_no_text_gets_a_lone_parameter_by_name() {
    #[derive(Debug, Deserialize)]
    #[serde(tag = "id")]
    enum Tagged {
        Up,
    }
    assert_eq!(ours::<Tagged>("/{id}", "/Up").await.pair(), (200, "Up"));
    assert!(ours::<Tagged>("/{id}", "/x").await.text.contains("`id`: unknown variant"));
    assert_eq!(
        ours::<Either<Way, Named<String>>>("/{id}", "/x").await.text,
        r#"Second(Named { id: "x" })"#
    );
    assert_eq!(ours::<Named<(String, String)>>("/{id}", "/x").await.status, 400);
}
