pub struct C; impl C { pub fn json(&self)->String{String::new()} pub fn text(&self)->String{String::new()} pub fn has_findings(&self)->bool{false} }
pub fn compare(_: &[crate::Target], _: [Option<std::path::PathBuf>;2]) -> crate::error::Result<C> { todo!() }
