//! Measures the threads and the memory of a server whose 256 clients download an 8 MiB file. Needs Linux.
//!
//! `cargo bench -p benches --bench downloads` runs this program again as each server, on a loopback port.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tower::BoxError;
use tower_http::services::ServeDir;
use tower_trie::{Files, Group, Router};

const CLIENTS: usize = 256;
const DOWNLOADS_PER_CLIENT: usize = 2;
const FILE_LEN: usize = 8 << 20;

async fn serve(server: &str, dir: &str) -> Result<(), BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    if server == "Files" {
        tower_trie::serve(listener, Router::new(Group::new().mount("/", Files::new(dir)))?).await?;
    } else {
        axum::serve(listener, axum::Router::new().fallback_service(ServeDir::new(dir))).await?;
    }
    Ok(())
}

/// Downloads the file, and checks the response's status and length.
async fn download(address: &str) -> Result<(), BoxError> {
    let mut stream = TcpStream::connect(address).await?;
    stream.write_all(b"GET /file HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n").await?;
    let mut status_line = [0; 12];
    stream.read_exact(&mut status_line).await?;
    assert_eq!(&status_line, b"HTTP/1.1 200");
    let mut stream = tokio::io::BufReader::with_capacity(64 << 10, stream);
    let len = tokio::io::copy_buf(&mut stream, &mut tokio::io::sink()).await?;
    assert!((FILE_LEN..FILE_LEN + 1024).contains(&(len as usize)), "the response has {len} bytes");
    Ok(())
}

/// Reads a number such as `Threads` from the status of a process.
fn status_number(process: u32, name: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).expect("a status");
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok()).expect("a number")
}

async fn measure(server: &str, dir: &Path) -> Result<(), BoxError> {
    let mut command = Command::new(std::env::current_exe()?);
    let mut child = command.arg(server).arg(dir).stdout(Stdio::piped()).spawn()?;
    let mut address = String::new();
    BufReader::new(child.stdout.take().ok_or("no output")?).read_line(&mut address)?;

    let client = async || {
        for _ in 0..DOWNLOADS_PER_CLIENT {
            download(address.trim()).await?;
        }
        Ok::<_, BoxError>(())
    };
    let mut clients = futures_util::future::try_join_all((0..CLIENTS).map(|_| client()));
    let (start, mut threads) = (Instant::now(), 0);
    let result = loop {
        threads = threads.max(status_number(child.id(), "Threads"));
        if let Ok(result) = tokio::time::timeout(Duration::from_millis(50), &mut clients).await {
            break result;
        }
    };
    let sent_mib = ((CLIENTS * DOWNLOADS_PER_CLIENT * FILE_LEN) >> 20) as f64;
    let (rate, memory) =
        (sent_mib / start.elapsed().as_secs_f64(), status_number(child.id(), "VmHWM"));
    child.kill()?;
    child.wait()?;
    result?;
    println!("| `{server}` | {threads} | {} | {rate:.0} |", memory >> 10);
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    if let [_, server, dir] = &Vec::from_iter(std::env::args())[..] {
        return serve(server, dir).await;
    }
    let dir = tempfile::tempdir()?;
    std::fs::write(dir.path().join("file"), vec![7; FILE_LEN])?;
    println!("| Server | Most threads | Most memory, MiB | MiB a second |\n|---|---|---|---|");
    measure("Files", dir.path()).await?;
    measure("ServeDir", dir.path()).await
}
