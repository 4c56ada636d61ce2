//! The kernel's queue of unsent data, over real sockets. It is long only for an HTTP/1 client that has been
//! fast, and a client's progress shows with either length.
//!
//! The clock is paused. It stands still while a client reads in a blocking task, so each read takes no time.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use http::StatusCode;
use hyper_util::rt::TokioIo;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};
use tower_trie::middleware::{Outcome, after_send};
use tower_trie::{Group, Listener, Request, serve};

use crate::support::net::{Http, listen};
use crate::support::{build, chunks};

const SECOND: Duration = Duration::from_secs(1);
const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const FILE_LEN: usize = 20 * MIB;

/// A TCP listener that hands out a second handle to each connection's socket.
struct SharingListener(TcpListener, UnboundedSender<Socket>);

impl Listener for SharingListener {
    type Io = TcpStream;

    async fn accept(&mut self) -> io::Result<(TcpStream, Option<SocketAddr>)> {
        let (stream, peer) = Listener::accept(&mut self.0).await?;
        self.1.send(SockRef::from(&stream).try_clone()?).unwrap();
        Ok((stream, peer))
    }
}

/// An HTTP/2 frame that adds 256 MiB to the connection's window.
const WINDOW_UPDATE: &[u8] = b"\0\0\x04\x08\0\0\0\0\0\x10\0\0\0";

/// The HTTP/2 flow-control window that the client gives to its stream.
const STREAM_WINDOW: usize = 13 * MIB;

/// Returns a GET. Over HTTP/2, the client need send nothing more until it has read `STREAM_WINDOW` bytes.
fn first_request(version: Http, path: &str) -> Vec<u8> {
    if version == Http::One {
        let upgrade =
            if path == "/upgrade" { "connection: upgrade\r\nupgrade: bytes\r\n" } else { "" };
        return format!("GET {path} HTTP/1.1\r\nhost: a\r\n{upgrade}\r\n").into_bytes();
    }
    let preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    let settings = b"\0\0\x06\x04\0\0\0\0\0\0\x04";
    let window = (STREAM_WINDOW as u32).to_be_bytes();
    let fields = [b"\x82\x86\x01\x01a\x04", &[path.len() as u8][..], path.as_bytes()].concat();
    let headers = [0, 0, fields.len() as u8, 1, 5, 0, 0, 0, 1];
    [&preface[..], settings, &window, WINDOW_UPDATE, &headers, &fields].concat()
}

/// Sends `FILE_LEN` bytes over an upgraded connection, and closes it five seconds later, as `Proxy` closes a WebSocket.
async fn send_after_upgrade(request: Request) -> StatusCode {
    tokio::spawn(async move {
        let mut io = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
        io.write_all(&vec![0; FILE_LEN]).await.unwrap();
        sleep(5 * SECOND).await;
    });
    StatusCode::SWITCHING_PROTOCOLS
}

struct Download {
    client: Socket,
    server_sockets: UnboundedReceiver<Socket>,
    outcomes: UnboundedReceiver<Outcome>,
}

impl Download {
    async fn start(version: Http, path: &str) -> Self {
        let ((share, server_sockets), (report, outcomes)) =
            (unbounded_channel(), unbounded_channel());
        let routes = Group::new()
            .get("/endless", async || chunks(std::iter::repeat(vec![0; 64 * KIB])))
            .get("/file", async || vec![0; FILE_LEN])
            .get("/upgrade", send_after_upgrade)
            .layer(after_send(move |sent| report.send(sent.outcome()).unwrap_or(())));
        let (listener, address) = listen().await;
        let mut client = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        client.set_recv_buffer_size(64 * KIB).unwrap();
        client.set_read_timeout(Some(60 * SECOND)).unwrap();
        client.connect(&address.into()).unwrap();
        client.write_all(&first_request(version, path)).unwrap();
        tokio::spawn(serve(SharingListener(listener, share), build(routes)).into_future());
        Self { client, server_sockets, outcomes }
    }

    /// Reads `len` bytes, and then lets the kernel refill the client's buffer before the clock moves.
    async fn read(&self, len: usize) {
        let mut client = self.client.try_clone().unwrap();
        let read = move || {
            client.read_exact(&mut vec![0; len]).unwrap();
            std::thread::sleep(Duration::from_millis(50));
        };
        spawn_blocking(read).await.unwrap();
    }

    /// Returns the queue's limit in KiB, and drops the second handle to the server's socket.
    fn take_queue_limit(&mut self) -> usize {
        self.server_sockets.try_recv().unwrap().tcp_notsent_lowat().unwrap() as usize / KIB
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_fast_http_1_client_gets_a_long_queue() {
    let (fast, slow) = (SECOND / 50, SECOND / 8);
    for (version, pause, limit) in
        [(Http::One, fast, 1024), (Http::One, slow, 32), (Http::Two, fast, 32)]
    {
        let mut download = Download::start(version, "/endless").await;
        for _ in 0..5 {
            download.read(2 * MIB).await;
            sleep(pause).await;
        }
        assert_eq!(download.take_queue_limit(), limit, "{version:?} {pause:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_is_cut_off_only_when_it_stops_even_if_it_was_fast() {
    for (version, fast_len, limit) in
        [(Http::One, KIB, 32), (Http::One, 10 * MIB, 1024), (Http::Two, 10 * MIB, 32)]
    {
        let case = format!("{version:?} with a queue of {limit} KiB");
        let mut download = Download::start(version, "/endless").await;
        download.read(fast_len).await;
        assert_eq!(download.take_queue_limit(), limit, "{case}");
        // At this rate, half of a long queue takes longer than the stall timeout.
        for _ in 0..8 {
            sleep(50 * SECOND).await;
            assert!(download.outcomes.is_empty(), "cut off: {case}");
            download.read(200 * KIB).await;
        }
        let stopped_at = Instant::now();
        let outcome = timeout(1000 * SECOND, download.outcomes.recv()).await.unwrap();
        assert_eq!(outcome, Some(Outcome::Dropped), "{case}");
        let seconds = stopped_at.elapsed().as_secs();
        assert!((60..=68).contains(&seconds), "{seconds} s: {case}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_http_2_client_that_slows_down_is_not_cut_off_between_window_updates() {
    let download = Download::start(Http::Two, "/endless").await;
    download.read(STREAM_WINDOW - MIB).await;
    // A client with 1 MiB of window left may read half of that before it sends a window update.
    for _ in 0..3 {
        sleep(50 * SECOND).await;
        assert!(download.outcomes.is_empty());
        download.read(200 * KIB).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_request_does_not_destroy_the_end_of_a_download_in_a_long_queue() {
    let mut download = Download::start(Http::One, "/file").await;
    download.read(FILE_LEN - 1000 * KIB).await;
    assert_eq!(download.take_queue_limit(), 1024);
    // The server has written everything, so its idle timeout passes while the client reads 1 KiB a second.
    for _ in 0..14 {
        sleep(50 * SECOND).await;
        download.read(50 * KIB).await;
    }
    download.client.write_all(&first_request(Http::One, "/file")).unwrap();
    download.read(300 * KIB).await;
}

#[tokio::test(start_paused = true)]
async fn late_input_does_not_destroy_the_end_of_an_upgraded_connections_data() {
    for follows_download in [false, true] {
        let first_path = if follows_download { "/file" } else { "/upgrade" };
        let mut download = Download::start(Http::One, first_path).await;
        if follows_download {
            download.read(FILE_LEN).await;
            download.client.write_all(&first_request(Http::One, "/upgrade")).unwrap();
        }
        download.read(FILE_LEN - 1000 * KIB).await;
        let limit = download.take_queue_limit();
        for _ in 0..7 {
            sleep(SECOND).await;
            download.read(100 * KIB).await;
        }
        download.client.write_all(b"ping").unwrap();
        download.read(300 * KIB).await;
        assert_eq!(limit, 32);
    }
}
