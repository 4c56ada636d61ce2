//! Named routes, the URLs that are generated for them, and redirect routes.

mod inherited_params;
mod named_routes;
mod redirect_destinations;
