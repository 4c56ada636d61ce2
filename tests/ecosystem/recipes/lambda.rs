use serde_json::{Value, json};
use tokio::sync::{Mutex, mpsc};
use tower_trie::typed::{ClientIp, Data, Path};
use tower_trie::{Group, Json};

use super::{child, is_child, soon};
use crate::support::build;
use crate::support::net::start;

recipe!(lambda);

fn event(path: &str, stage: &str) -> Value {
    let http = json!({ "method": "POST", "path": path, "protocol": "HTTP/1.1", "sourceIp": "203.0.113.9" });
    json!({
        "version": "2.0",
        "rawPath": path,
        "rawQueryString": "",
        "headers": { "host": "example.com", "content-type": "application/json" },
        "requestContext": { "http": http, "stage": stage, "timeEpoch": 0 },
        "body": "\"hello\"",
        "isBase64Encoded": false,
    })
}

#[tokio::test]
async fn an_invocation_is_routed_and_its_answer_posted() {
    if is_child() {
        let say =
            async |Path(room): Path<String>, ClientIp(ip): ClientIp, Json(text): Json<String>| {
                format!("{ip} says {text} in {room}")
            };
        return run_on_lambda(build(Group::new().post("/rooms/{room}", say))).await.unwrap();
    }
    let ((invoke, events), (answer, mut answers)) =
        (mpsc::unbounded_channel(), mpsc::unbounded_channel());
    let next = async |events: Data<Mutex<mpsc::UnboundedReceiver<Value>>>| {
        let headers = [
            ("lambda-runtime-aws-request-id", "1"),
            ("lambda-runtime-deadline-ms", "9999999999999"),
        ];
        (headers, Json(events.lock().await.recv().await))
    };
    let respond = async move |body: String| {
        answer.send(serde_json::from_str::<Value>(&body).unwrap()).unwrap()
    };
    let api = Group::new().data(Mutex::new(events)).get("/next", next).post("/1/response", respond);
    let api = start(build(Group::new().nest("/2018-06-01/runtime/invocation", api))).await;
    let _function = child(module_path!(), "an_invocation_is_routed_and_its_answer_posted")
        .env("AWS_LAMBDA_RUNTIME_API", api.to_string())
        .envs(
            ["NAME", "MEMORY_SIZE", "VERSION"]
                .map(|it| (format!("AWS_LAMBDA_FUNCTION_{it}"), "128")),
        )
        .spawn()
        .unwrap();

    invoke.send(event("/rooms/a%20b", "$default")).unwrap();
    let found = soon(answers.recv()).await.unwrap();
    assert_eq!(
        (&found["statusCode"], &found["body"]),
        (&json!(200), &json!("203.0.113.9 says hello in a b"))
    );
    invoke.send(event("/rooms/a", "live")).unwrap();
    assert_eq!(soon(answers.recv()).await.unwrap()["statusCode"], 404);
}
