pub fn page(_:&[crate::Report])->crate::error::Result<String>{todo!()}
