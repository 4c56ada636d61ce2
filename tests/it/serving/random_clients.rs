//! Over random mixes of speed, pauses, buffers, versions, early answers and shutdown, a client that
//! never stalls past the timeout gets every byte, and one that does is ended.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::try_join_all;
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{sleep, timeout};
use tower::BoxError;
use tower_trie::{Body, Group, Request, RequestExt};

use crate::support::link::Link;
use crate::support::net::Memory;
use crate::support::wire::{self, Answer};
use crate::support::*;

const DAY: Duration = Duration::from_secs(86_400);

/// What the handler does with the request's body.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Use {
    Read,
    Refuse,
    /// It answers 202, and a task reads on.
    Accept,
    /// It refuses, and a task keeps the request for a while.
    Keep,
}

#[derive(Clone, Copy, Debug)]
struct Call {
    uses: Use,
    up: usize,
    down: usize,
    is_chunked: bool,
}

#[derive(Clone, Copy, Debug)]
enum Version {
    OneZero,
    OneOne,
    Two { windows: (u32, u32) },
}

#[derive(Debug)]
struct Mix {
    version: Version,
    link: Link,
    buffer: usize,
    calls: Vec<Call>,
    /// How long after the last request has come the shutdown begins.
    stop: Option<Duration>,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

impl Mix {
    fn new(rng: &mut Rng) -> Self {
        let windows = pick(rng, &[(65_535, 65_535), (16_384, 1 << 20), (1 << 24, 1 << 24)]);
        let two = Version::Two { windows };
        let version = pick(rng, &[Version::OneZero, Version::OneOne, two, two]);
        let mut end = 0;
        let outages = Vec::from_iter((0..rng.usize(..12)).map(|at| {
            // The first head has less time than a stall.
            let start = end + rng.u64(if at == 0 { 1..20 } else { 20..60 });
            end = start + rng.u64(1..=45);
            start..end
        }));
        let size = |rng: &mut Rng| pick(rng, &[0, 2, 30_000, 65_536, 100_000, 400_000]);
        let calls = Vec::from_iter((0..pick(rng, &[1, 2, 3, 12])).map(|_| Call {
            uses: pick(rng, &[Use::Read, Use::Read, Use::Refuse, Use::Accept, Use::Keep]),
            up: size(rng),
            down: size(rng),
            is_chunked: rng.bool(),
        }));
        Self {
            version,
            link: Link { bytes_a_second: pick(rng, &[8_000, 50_000, 5_000_000]), outages },
            buffer: pick(rng, &[512, 8 << 10, 64 << 10]),
            calls,
            stop: rng.bool().then(|| Duration::from_millis(pick(rng, &[0, 10, 3_000, 40_000]))),
        }
    }

    /// Also gives how many bytes each task of `Use::Accept` has read.
    fn serve(&self) -> (Memory, mpsc::UnboundedReceiver<Option<usize>>) {
        let (calls, (report, reports)) = (self.calls.clone(), mpsc::unbounded_channel());
        let (entered, count, stop) = (Arc::new(Semaphore::new(0)), calls.len(), self.stop);
        let enter = entered.clone();
        let handler = async move |req: Request| {
            enter.add_permits(1);
            let call = calls[req.param::<usize>("at").unwrap()];
            let read = async |body: Body| body.collect().await.ok().map(|it| it.to_bytes().len());
            let status = match call.uses {
                Use::Read => {
                    read(req.into_body()).await.filter(|&it| it == call.up).map_or(408, |_| 200)
                }
                Use::Refuse => 401,
                Use::Accept => {
                    tokio::spawn(async move { report.send(read(req.into_body()).await) });
                    202
                }
                Use::Keep => {
                    tokio::spawn(async { drop((sleep(Duration::from_secs(3)).await, req)) });
                    403
                }
            };
            (StatusCode::from_u16(status).unwrap(), vec![0; call.down])
        };
        let signal = async move {
            drop(entered.acquire_many(count as u32).await);
            sleep(stop.unwrap_or(DAY)).await;
        };
        let server = Memory::serve(build(Group::new().post("/{at}", handler)), |it| {
            // These are limits on totals, and the rule is about stalls.
            let it = it.drain_timeout(DAY).shutdown_timeout(DAY);
            it.header_timeout(Duration::from_secs(60)).with_graceful_shutdown(signal)
        });
        (server, reports)
    }

    /// The status and the length of each answer.
    async fn run(&self, connect: impl Fn() -> DuplexStream) -> Result<Vec<(u16, usize)>, BoxError> {
        let calls = self.calls.iter().enumerate();
        if let Version::Two { windows } = self.version {
            let mut client = wire::http_2(connect(), windows).await;
            let post = |(at, call): (_, &Call)| wire::post(&mut client, &format!("/{at}"), call.up);
            return try_join_all(calls.map(post).map(wire::take)).await;
        }
        // Like Python's, it writes a whole request before it reads, and never tries one again.
        let (mut kept, mut answers) = (None, Vec::new());
        for (at, call) in calls {
            let mut io = kept.take().unwrap_or_else(&connect);
            let (len, body) = (call.up, "x".repeat(call.up));
            let rest = match self.version {
                Version::OneZero => {
                    format!("0\r\nconnection: keep-alive\r\ncontent-length: {len}\r\n\r\n{body}")
                }
                _ if call.is_chunked && len > 0 => {
                    format!(
                        "1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n{len:x}\r\n{body}\r\n0\r\n\r\n"
                    )
                }
                _ => format!("1\r\nhost: a\r\ncontent-length: {len}\r\n\r\n{body}"),
            };
            io.write_all(format!("POST /{at} HTTP/1.{rest}").as_bytes()).await?;
            let answer = Answer::read(&mut io).await?;
            answers.push((answer.status(), answer.len));
            kept = answer.keeps().then_some(io);
        }
        Ok(answers)
    }
}

fn seeds() -> impl Iterator<Item = u64> {
    0..std::env::var("MIX_SEEDS").map_or(scaled(200) as u64, |it| it.parse().unwrap())
}

#[tokio::test(start_paused = true)]
async fn a_client_that_never_stalls_gets_every_byte() {
    for seed in seeds() {
        let mix = Mix::new(&mut Rng::with_seed(seed));
        let (server, mut reports) = mix.serve();
        let answers = mix.run(|| mix.link.clone().to(server.open_with(mix.buffer)));
        let answers = timeout(DAY / 2, answers).await.unwrap().map_err(|it| it.to_string());
        let expected = mix.calls.iter().map(|call| match call.uses {
            Use::Read => (200, call.down),
            Use::Refuse => (401, call.down),
            Use::Accept => (202, call.down),
            Use::Keep => (403, call.down),
        });
        assert_eq!(answers, Ok(expected.collect()), "seed {seed}: {mix:?}");

        let accepted = mix.calls.iter().filter(|it| it.uses == Use::Accept);
        let (mut sent, mut read) = (Vec::from_iter(accepted.map(|it| Some(it.up))), Vec::new());
        while read.len() < sent.len() {
            read.push(reports.recv().await.unwrap());
        }
        sent.sort();
        read.sort();
        assert_eq!(read, sent, "seed {seed}: {mix:?}");
        if mix.stop.is_some() {
            let ended = timeout(Duration::from_secs(300), server.server).await;
            assert!(matches!(ended, Ok(Ok(Ok(())))), "seed {seed}: {ended:?} {mix:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stalls_is_ended() {
    // At worst a stalled body, its stalled answer, the idle timeout, and an unanswered GOAWAY.
    let longest = Duration::from_secs(60 + 60 + 75 + 60 + 2);
    for seed in seeds() {
        let mut rng = Rng::with_seed(seed);
        let mut mix = Mix::new(&mut rng);
        let stall = rng.u64(..30);
        mix.link = Link { bytes_a_second: 8_000, outages: vec![stall..DAY.as_secs(); 1] };
        let (server, _reports) = mix.serve();
        let client = mix.run(|| mix.link.clone().to(server.open_with(mix.buffer)));
        let _ = timeout(Duration::from_secs(stall) + longest, async {
            drop(client.await);
            std::future::pending::<()>().await
        })
        .await;
        assert_eq!(server.open_count(), 0, "seed {seed}: {mix:?}");
    }
}
