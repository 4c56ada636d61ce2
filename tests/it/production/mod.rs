//! `defaults()`, limits, the breaker, the shedder, and trusted proxies.

mod body_limits;
mod breaker_and_shedder;
mod client_faults;
mod client_ip;
mod defaults;
mod streaming;
mod time_limits;
mod trusted_proxies;
