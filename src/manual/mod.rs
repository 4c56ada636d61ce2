//! The manual. Start with the [guide].

// To add a page, name it in a list below, link to it from the README, and run `.ci/links.py`.
// The tests include this file too, to run the pages' examples as doc tests.

macro_rules! pages {
    ($folder:literal: $($page:ident),* $(,)?) => {$(
        // The first definition of a link wins, so these replace the page's own links to `.md` files.
        #[cfg_attr(not(doctest), doc = include_str!("links.md"))]
        #[doc = include_str!(concat!("../../", $folder, "/", stringify!($page), ".md"))]
        pub mod $page {}
    )*};
}

// The code on these pages is no doc test. `.ci/package.py` builds the guide, and each recipe has a test.
#[cfg(not(doctest))]
pages!("docs": design, guide, performance, recipes);

pages! { "docs":
    conditions,
    errors,
    files,
    forms,
    handlers,
    logins,
    middleware,
    migrating,
    openapi,
    production,
    proxy,
    routing,
    security,
    serving,
    testing,
    uploads,
    urls,
    validation,
}

/// The exact rules, limits and rare cases.
pub mod reference {
    pages! { "docs/reference":
        axum,
        bodies,
        conditions,
        errors,
        files,
        forms,
        frameworks,
        handlers,
        middleware,
        openapi,
        production,
        proxy,
        routing,
        security,
        serving,
        urls,
        validation,
    }
}
