//! `Multipart` bodies and uploaded files.

mod multipart;
mod multipart_edges;
