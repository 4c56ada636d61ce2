use crate::support::{build, request, send};

recipe!(typed_upload);

#[tokio::test]
async fn a_form_becomes_a_struct_within_its_limits() {
    let router = build(photos());
    let post = async |caption_name: &str, photo_len: usize| {
        let part = "--b\r\ncontent-disposition: form-data; name=";
        let photo = "x".repeat(photo_len);
        let body = format!(
            "{part}{caption_name}\r\n\r\nCat\r\n{part}photo; filename=a.jpg\r\n\r\n{photo}\r\n--b--\r\n"
        );
        send(
            &router,
            request("POST /photos", &[("content-type", "multipart/form-data; boundary=b")], body),
        )
        .await
    };
    // This is above the 2 MiB that axum allows by default.
    assert_eq!(post("caption", 3_000_000).await.pair(), (200, "Cat: 3000000 bytes"));
    assert_eq!(post("other", 1).await.pair(), (400, "field 'caption' is required"));
    for too_long in [(4 << 20) + 1, 6 << 20] {
        assert_eq!(post("caption", too_long).await.status, 413);
    }
}
