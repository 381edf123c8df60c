pub fn list()->String{todo!()}
pub fn run(_:Option<&str>,_:[Option<std::path::PathBuf>;2],_:Vec<std::ffi::OsString>)->crate::error::Result<u8>{todo!()}
