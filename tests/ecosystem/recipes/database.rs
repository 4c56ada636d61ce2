use crate::support::logs::Logs;
use crate::support::{build, call, request, send};

recipe!(database);

#[tokio::test]
async fn a_note_is_stored_and_outlives_its_router() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}/notes.db?mode=rwc", folder.path().display());
    let text = "'); DROP TABLE notes; --";
    let added = send(&build(notes(&url).await.unwrap()), request("POST /notes", &[], text)).await;
    assert_eq!((added.pair().0, added.header("location")), (201, Some("/notes/1")));

    let router = build(notes(&url).await.unwrap());
    assert_eq!(call(&router, "GET /notes/1").await.pair(), (200, text));
    assert_eq!(call(&router, "GET /notes/2").await.status, 404);
}

#[tokio::test]
async fn sqlxs_error_is_a_logged_500_that_the_client_cannot_read() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}/notes.db?mode=rwc", folder.path().display());
    let group = notes(&url).await.unwrap();
    sqlx::query("DROP TABLE notes")
        .execute(&SqlitePool::connect(&url).await.unwrap())
        .await
        .unwrap();

    for group in [group.clone(), group.format_errors(tower_trie::problem_json)] {
        let logs = Logs::capture();
        let (reply, log) = (call(&build(group), "GET /notes/1").await, logs.take());
        assert_eq!(reply.status, 500);
        assert!(!format!("{reply:?}").contains("table"), "{reply:?}");
        assert!(log.contains("ERROR") && log.contains("no such table: notes"), "{log}");
    }
}

#[tokio::test]
async fn an_import_stores_all_of_its_notes_or_none() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}/notes.db?mode=rwc", folder.path().display());
    let router = build(notes(&url).await.unwrap());
    let import = |body| request("POST /imports", &[("content-type", "application/json")], body);

    assert_eq!(send(&router, import(r#"["lost", ""]"#)).await.status, 422);
    assert_eq!(call(&router, "GET /notes/1").await.status, 404);
    assert_eq!(send(&router, import(r#"["first", "second"]"#)).await.status, 200);
    assert_eq!(call(&router, "GET /notes/2").await.pair(), (200, "second"));
}
