//! Static files and single-page apps.

mod chosen_files;
mod static_files;
