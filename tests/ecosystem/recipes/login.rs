use crate::support::{Reply, build, request, send};

recipe!(login);

#[tokio::test]
async fn only_the_right_password_starts_a_session_and_logging_out_ends_it() {
    let router = build(site(|name, password| (name, password) == ("ada", "right")));
    let call = async |line: &str, cookie: &str, from: &str, form: &'static str| {
        let form_type = ("content-type", "application/x-www-form-urlencoded");
        send(
            &router,
            request(line, &[form_type, ("cookie", cookie), ("sec-fetch-site", from)], form),
        )
        .await
    };
    let cookie_of =
        |reply: Reply| reply.header("set-cookie").unwrap().split(';').next().unwrap().to_owned();
    let (own, right) = ("same-origin", "name=ada&password=right");

    assert_eq!(call("GET /me", "", own, "").await.status, 401);
    assert_eq!(call("POST /login", "", own, "name=ada&password=wrong").await.status, 403);
    assert_eq!(call("POST /login", "", "cross-site", right).await.status, 403);

    let first = cookie_of(call("POST /login", "", own, right).await);
    assert_eq!(call("GET /me", &first, own, "").await.pair(), (200, "ada"));

    let second = cookie_of(call("POST /login", &first, own, right).await);
    assert_eq!(call("GET /me", &first, own, "").await.status, 401);
    assert_eq!(call("POST /logout", &second, own, "").await.status, 303);
    assert_eq!(call("GET /me", &second, own, "").await.status, 401);
}
