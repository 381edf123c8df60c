//! Targets: turns the words of `--target` into a program that makes calls on that libc or module.

mod binary;
mod cache;
mod compiler;
mod configure;
mod headers;
mod kinds;
mod linkage;
mod module;
mod module_environment;
mod platform;
mod prebuilt;
mod preload;
pub mod probe;
mod program;
mod recipe;
mod rootfs;
mod service_module;
mod words;

pub use headers::Headers;
pub use kinds::Target;
pub use program::Program;
pub use service_module::ServiceModule;
pub use words::find_program;
