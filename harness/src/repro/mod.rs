pub struct Wanted; impl Wanted { pub fn new(_:Option<&str>,_:Option<&str>)->crate::error::Result<Self>{todo!()} }
pub fn for_case(_:&crate::case::Case,_:&crate::Target,_:Wanted)->crate::error::Result<String>{todo!()}
