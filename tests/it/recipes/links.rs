use std::time::Duration;

use tower_trie::typed::Path;
use tower_trie::{Group, Route};

use crate::support::{build, call};

recipe!(links);

#[tokio::test]
async fn a_link_works_only_as_it_was_signed_and_until_it_expires() {
    let later = SystemTime::now() + Duration::from_secs(3600);
    let share = async move |signer: Data<Signer>, req: Request| {
        signer.sign(&req.url("invoice", [("id", "é 7")]).unwrap(), later)
    };
    let invoices = Group::new().data(Signer([1; 32])).get("/share", share).route(
        Route::get("/invoices/{id}", async |_: Signed, Path(id): Path<String>| id).name("invoice"),
    );
    let router = build(Group::new().mount("/shop", build(invoices)));
    let follow = async |link: &str| call(&router, &format!("GET {link}")).await;

    let link = follow("/shop/share").await.text;
    assert_eq!(follow(&link).await.pair(), (200, "é 7"));
    let (ours, path) = (Signer([1; 32]), "/shop/invoices/7");
    assert_eq!(follow(&ours.sign(&format!("{path}?as=pdf"), later)).await.status, 200);
    for bad in [
        path.to_owned(),
        link.replace("%207", "%208"),
        link.replace("expires=", "expires=1"),
        link.replace('?', "?admin=1&"),
        format!("{link}&admin=1"),
        link[..link.len() - 3].to_owned(),
        Signer([2; 32]).sign(path, later),
        ours.sign(path, SystemTime::now()),
        ours.sign(&format!("{path}?expires=99999999999"), SystemTime::now()),
    ] {
        assert_eq!(follow(&bad).await.status, 403, "{bad}");
    }
}
