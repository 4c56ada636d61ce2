//! Static files and single-page apps.

mod static_files;
