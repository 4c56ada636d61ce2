use crate::support::{build, chunks, request, send};

recipe!(upload);

#[tokio::test]
async fn a_body_over_the_default_limit_is_stored_whole() {
    let folder = tempfile::tempdir().unwrap();
    let pieces = Vec::from_iter((0..5).map(|byte| vec![byte; 1 << 20]));
    let router = build(videos(folder.path().into()));

    let reply = send(&router, request("PUT /videos", &[], chunks(pieces.clone()))).await;
    let name = reply.header("location").unwrap().strip_prefix("/videos/").unwrap();
    assert!(std::fs::read(folder.path().join(name)).unwrap() == pieces.concat());
}

#[tokio::test]
async fn a_body_that_is_too_large_or_cut_short_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let router = build(videos(folder.path().into()));

    let too_large = request("PUT /videos", &[("content-length", "5000000000")], chunks([vec![0]]));
    assert_eq!(send(&router, too_large).await.status, 413);
    let cut = futures_util::stream::iter([Ok("start"), Err(std::io::Error::other("cut"))]);
    assert_eq!(
        send(&router, request("PUT /videos", &[], Body::from_stream(cut))).await.status,
        400
    );
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}
