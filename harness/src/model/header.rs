//! How each function must be declared: its header, its feature-test macro and its prototype.

use super::function::{Db, Function, Shape, db_name};

impl Function {
    /// The header that its manual page names.
    pub fn header(self) -> &'static str {
        match self.shape() {
            Shape::Login | Shape::Sysconf => "unistd.h",
            Shape::Cuserid => "stdio.h",
            _ if self.db() == Db::Passwd => "pwd.h",
            _ => "grp.h",
        }
    }

    /// The feature-test macro that its manual page names, with its value.
    pub fn feature(self) -> &'static str {
        let is_group = self.db() == Db::Group;
        match self.shape() {
            Shape::ByName | Shape::ById | Shape::Login | Shape::Sysconf => {
                "_POSIX_C_SOURCE 200809L"
            }
            _ if self.is_in_posix() => "_XOPEN_SOURCE 700",
            Shape::Getpw | Shape::Cuserid => "_GNU_SOURCE 1",
            Shape::Next | Shape::Put if is_group => "_GNU_SOURCE 1",
            _ => "_DEFAULT_SOURCE 1",
        }
    }

    /// The C types of its result and of its parameters.
    pub fn signature(self) -> (String, Vec<String>) {
        let entry = format!("struct {} *", db_name(self.db()));
        let owned = |types: &[&str]| types.iter().map(ToString::to_string).collect();
        let mut parameters: Vec<String> = match self.shape() {
            Shape::ByName => owned(&["const char *"]),
            Shape::ById if self.db() == Db::Passwd => owned(&["uid_t"]),
            Shape::ById => owned(&["gid_t"]),
            Shape::Read => owned(&["FILE *"]),
            Shape::Put => owned(&[&format!("const {entry}"), "FILE *"]),
            Shape::Getpw => owned(&["uid_t", "char *"]),
            Shape::GroupList => owned(&["const char *", "gid_t", "gid_t *", "int *"]),
            Shape::Cuserid => owned(&["char *"]),
            Shape::Sysconf => owned(&["int"]),
            _ => Vec::new(),
        };
        match (self.is_reentrant(), self.yields_entry()) {
            (true, true) => {
                parameters.extend(owned(&[&entry, "char *", "size_t", &format!("{entry}*")]))
            }
            (true, false) => parameters.extend(owned(&["char *", "size_t"])),
            _ => {}
        }
        let result = match self.shape() {
            _ if self.is_reentrant() => "int ",
            _ if self.yields_entry() => &entry,
            Shape::Rewind | Shape::Close => "void ",
            Shape::Login | Shape::Cuserid => "char *",
            Shape::Sysconf => "long ",
            _ => "int ",
        };
        (result.into(), parameters)
    }

    /// Its prototype, with `name` in the place of its own.
    pub fn prototype(self, name: &str) -> String {
        let (result, parameters) = self.signature();
        let parameters = if parameters.is_empty() { "void".into() } else { parameters.join(", ") };
        format!("{result}{name}({parameters})")
    }
}
