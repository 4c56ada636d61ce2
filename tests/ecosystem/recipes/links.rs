use std::time::Duration;

use tower_trie::typed::Path;
use tower_trie::{Group, Route, Router};

use crate::support::net::{BOTH, Client, start};
use crate::support::{build, call, request};

recipe!(links);

fn later() -> SystemTime {
    SystemTime::now() + Duration::from_secs(3600)
}

fn shop() -> Router {
    let share = async |signer: Data<Signer>, req: Request| {
        signer.sign(&Method::GET, &req.absolute_url("https", "invoice", [("id", "é 7")])?, later())
    };
    let show =
        async |_: Signed, Path((tenant, id)): Path<(String, String)>| format!("{tenant} {id}");
    let invoices = Group::new()
        .host("{tenant}.shop.test")
        .data(Signer([1; 32]))
        .get("/share", share)
        .route(Route::get("/invoices/{id}", show).name("invoice"))
        .delete("/invoices/{id}", async |_: Signed| "deleted");
    build(Group::new().mount("/shop", build(invoices)))
}

#[tokio::test]
async fn a_link_works_only_as_it_was_signed_and_until_it_expires() {
    let router = shop();
    let follow = async |link: &str| call(&router, &format!("GET {link}")).await;
    let sign = |key, url: &str, until| Signer([key; 32]).sign(&Method::GET, url, until).unwrap();

    let link = follow("https://acme.shop.test/shop/share").await.text;
    assert_eq!(follow(&link).await.pair(), (200, "acme é 7"));
    let url = "https://acme.shop.test/shop/invoices/7";
    assert_eq!(follow(&sign(1, &format!("{url}?as=pdf"), later())).await.status, 200);
    for bad in [
        url.to_owned(),
        link.replace("%207", "%208"),
        link.replace("expires=", "expires=1"),
        link.replace('?', "?admin=1&"),
        format!("{link}&admin=1"),
        link[..link.len() - 3].to_owned(),
        sign(2, url, later()),
        sign(1, url, SystemTime::now()),
        sign(1, &format!("{url}?expires=99999999999"), SystemTime::now()),
    ] {
        assert_eq!(follow(&bad).await.status, 403, "{bad}");
    }
    assert!(Signer([1; 32]).sign(&Method::GET, "/shop/invoices/7", later()).is_err());
}

#[tokio::test]
async fn a_link_works_only_for_its_host_and_its_method() {
    let (origin, router) = ("https://acme.shop.test", shop());
    let target = |method| {
        let link = Signer([1; 32]).sign(&method, &format!("{origin}/shop/invoices/7"), later());
        link.unwrap().replace(origin, "")
    };
    let (to_show, to_delete) = (target(Method::GET), target(Method::DELETE));
    let address = start(router.clone()).await;
    for version in BOTH {
        let mut client = Client::connect(address, version).await;
        for (method, host, target, status) in [
            ("GET", "acme.shop.test", &to_show, 200),
            ("HEAD", "ACME.shop.test:8443", &to_show, 200),
            ("DELETE", "acme.shop.test", &to_delete, 200),
            ("GET", "rival.shop.test", &to_show, 403),
            ("DELETE", "acme.shop.test", &to_show, 403),
            ("GET", "acme.shop.test", &to_delete, 403),
        ] {
            let reply =
                client.send(request(&format!("{method} {target}"), &[("host", host)], ())).await;
            assert_eq!(reply.status, status, "{version:?} {method} {host}");
        }
    }
    let line = format!("GET https://rival.shop.test{to_show}");
    let two_hosts = request(&line, &[("host", "acme.shop.test")], ());
    assert_eq!(crate::support::send(&router, two_hosts).await.status, 403);
}
