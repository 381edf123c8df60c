//! An NSS module in a program: its files, and a function around each entry point that is called.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::answer::{Check, Right, right, spelled};
use super::spell::{literal, text};
use super::world::{World, wrapper};
use crate::model::case::{Action, Way};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, Shape, db_name};
use crate::model::module::{AMPLE_GROUPS, ModuleInfo};
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};

fn quoted(path: &Path) -> String {
    literal(path.as_os_str().as_bytes())
}

impl World<'_> {
    fn goes_through_glibc(&self) -> bool {
        self.case.actions().any(|it| it.call.route.way == Way::Through)
    }

    pub fn stage_module(&mut self, it: &ModuleInfo) {
        let module = &it.module;
        self.source.macros =
            format!("#ifndef MODULE\n#define MODULE {}\n#endif\n", quoted(&module.library));
        let is_used = |db: &Db| {
            module.feed().is_some() || self.case.actions().any(|it| it.call.function.db() == *db)
        };
        let paths: Vec<_> = BOTH
            .into_iter()
            .filter(is_used)
            .filter_map(|db| Some((db, module.path(db)?)))
            .collect();
        if self.is_intercepted() {
            let tests = paths.iter().map(|(_, path)| {
                format!("!strcmp(name, {})", quoted(path.file_name().unwrap_or_default().as_ref()))
            });
            self.source.macros +=
                &format!("#define IS_STAGED(name) ({})\n", show::joined(tests, " || "));
        }
        if !paths.is_empty() || self.goes_through_glibc() {
            self.source.line("enter();");
        }
        if module.feed().is_some() {
            self.source.remark("The machine's own files become read-only, for this process alone.");
            self.need(
                "syscall(SYS_mount_setattr, AT_FDCWD, \"/\", 0x8000, (uint64_t[4]){1}, 32)",
                "mount_setattr",
            );
            self.source.line("make_private(\"/run\");");
        }
        let is_needed = |folder: &&std::path::PathBuf| {
            module.feed().is_some() || paths.iter().any(|it| it.1.parent() == Some(folder))
        };
        for folder in module.folders.iter().filter(is_needed) {
            self.source.line(format!("make_private({});", quoted(folder)));
        }
        if self.goes_through_glibc() {
            self.source.line("make_private(\"/etc\"), make_private(\"/var/run/nscd\"), umount(\"/var/run/nscd/socket\");");
            self.own_file(
                Path::new("/etc/nsswitch.conf"),
                format!("passwd: {0}\ngroup: {0}\n", module.name).as_bytes(),
            );
        }
        for (db, path) in paths {
            self.own_file(path, module.staged(db, &self.case.files[db as usize].bytes));
        }
        if module.feed().is_some() {
            self.need(format!("chdir({})", quoted(&module.home)), "chdir");
        }
        self.feed();
        self.source.line("entry_point(\"\");");
        for action in self.case.actions().filter(|it| it.call.route.is_direct()) {
            self.wrap(it, action.call.function);
        }
    }

    /// Puts a new file in the place of one that may be the machine's.
    fn own_file(&mut self, path: &Path, bytes: &[u8]) {
        let path = quoted(path);
        self.source.line(format!("umount2({path}, MNT_DETACH), remove({path});"));
        self.need(format!("!access({path}, F_OK)"), "cannot hide the file");
        self.source.line(format!("put({path}, {}, {});", text(bytes), bytes.len()));
    }

    pub fn feed(&mut self) {
        if let Some(command) = self.module.and_then(|it| it.module.feed()) {
            self.need(format!("system({})", literal(command.as_bytes())), "the feed command");
        }
    }

    /// Defines the function around an entry point, which has the libc's signature.
    pub fn wrap(&mut self, it: &ModuleInfo, function: Function) {
        let (name, db) = (wrapper(function), function.db());
        if self.source.has(&name) {
            return;
        }
        self.source.adopt_global(&name);
        let (walking, rewind) =
            (format!("walking_{}", db_name(db)), Function::of(db, Shape::Rewind, false));
        if matches!(function.shape(), Shape::Rewind | Shape::Next | Shape::Close) {
            self.source.global(&walking, format!("int {walking}"));
        }
        if function.is_walk() {
            self.wrap(it, rewind);
        }
        let symbol = format!("entry_point(\"_nss_{}_{}\")", it.module.name, function.entry_point());
        let (key_type, key) = match function.shape() {
            Shape::ByName => ("const char *, ", "key, "),
            Shape::ById => ("unsigned, ", "key, "),
            Shape::GroupList => return self.wrap_list(&name, &symbol),
            Shape::Next => ("", ""),
            shape => {
                let outer = self.source.begin(format!("static inline int {name}(void)"));
                self.source.line(format!("int (*call)(int) = {symbol};"));
                self.source.line(format!(
                    "nss_status = call ? call(0) : NSS_STATUS_SUCCESS, {walking} = {};",
                    u8::from(shape == Shape::Rewind)
                ));
                self.source.line("return as_glibc(0);");
                return self.source.end(outer);
            }
        };
        let (entry, parameter) = (
            format!("struct {} *", db_name(db)),
            key_type.replace(", ", " key, ").replace("* ", "*"),
        );
        let outer = self.source.begin(format!(
            "static int {name}({parameter}{entry}entry, char *buffer, size_t size, {entry}*result)"
        ));
        self.source
            .line(format!("int (*call)({key_type}{entry}, char *, size_t, int *) = {symbol};"));
        if function.is_walk() {
            self.source.line(format!("if (!{walking} && {}()) return {walking} = 0, nss_error = EIO, *result = NULL, EIO;", wrapper(rewind)));
        }
        self.source.line("nss_error = EDOM;");
        self.source.line(format!("nss_status = call({key}entry, buffer, size, &nss_error);"));
        self.source.line("*result = nss_status == NSS_STATUS_SUCCESS ? entry : NULL;");
        self.source
            .line(format!("return as_glibc({});", if function.is_walk() { "ENOENT" } else { "0" }));
        self.source.end(outer);
    }

    fn wrap_list(&mut self, name: &str, symbol: &str) {
        self.source.global("harm", "__thread const char *harm");
        let outer = self.source.begin(format!("static int {name}(const char *user, gid_t base, gid_t *gids, int *count, long size, long limit)"));
        self.source.line(format!(
            "int (*call)(const char *, gid_t, long *, long *, gid_t **, long, int *) = {symbol};"
        ));
        self.source.remark("The array holds the base group, and one from an earlier service.");
        for line in [
            "long start = 2, first_size = size, room = *count;",
            "gid_t *array = calloc(size + 16, sizeof *array);",
            "array[0] = base, array[1] = -16, nss_error = EDOM, harm = NULL;",
            "nss_status = call(user, base, &start, &size, &array, limit, &nss_error);",
            "for (long i = 2; i < start && i < size; i++) if (array[i] == base) harm = \"the base group added\";",
            "if (limit > 0 && size > limit) harm = \"an array past the limit\";",
            "if (start < 2 || array[0] != base || array[1] != (gid_t)-16) harm = \"its first groups changed\";",
            "if (start > size || (size_t)size * sizeof *array > malloc_usable_size(array) || (size == first_size && array[size])) return harm = \"an overflow\", -1;",
            "for (*count = 0; *count < start - 1; ++*count) if (*count < room) gids[*count] = array[*count + !!*count];",
            "free(array);",
            "return as_glibc(0) || *count > room ? -1 : *count;",
        ] {
            self.source.line(line);
        }
        self.source.end(outer);
    }

    /// The last two arguments of the function around initgroups_dyn.
    pub fn array_arguments(&self, action: &Action) -> [String; 2] {
        let route = action.call.route;
        let limit = if route.limit == 0 { -1 } else { i64::from(route.limit) + 1 };
        let size = if route.full { 2 } else { AMPLE_GROUPS as i64 };
        [if limit > 0 { size.min(limit) } else { size }, limit].map(|it| it.to_string())
    }

    /// What must hold of the status, of `*errnop` or of the array.
    pub fn contract_check(&self) -> Check {
        let (condition, words) = match (self.broken.symptom.output, self.broken.symptom.kind) {
            (Output::Array, _) => {
                let observed = ["%s", "harm ? harm : \"that\""].map(String::from).into();
                return Check { any_of: vec![right("!harm", "a sound array")], observed };
            }
            (Output::NssStatus, FailureKind::Invented) => (
                "nss_status >= NSS_STATUS_TRYAGAIN && nss_status <= NSS_STATUS_SUCCESS",
                "one of the four statuses",
            ),
            (Output::NssStatus, _) => ("!as_glibc(0) || as_glibc(0) == ERANGE", "no failure"),
            (_, FailureKind::Wrong) => {
                ("nss_status != NSS_STATUS_NOTFOUND || nss_error == ENOENT", "ENOENT in *errnop")
            }
            _ => (
                "nss_status >= NSS_STATUS_NOTFOUND || (nss_error > 0 && nss_error != EDOM)",
                "the error in *errnop",
            ),
        };
        let observed =
            ["status %d, *errnop %d", "nss_status", "nss_error"].map(String::from).into();
        Check { any_of: vec![right(condition, words)], observed }
    }

    /// That `got` lists the entries which a module's walk must give.
    pub fn listing_check(&self, it: &ModuleInfo, action: &Action) -> Right {
        let (db, content) = (action.call.function.db(), self.content(action));
        let lines = |entries: Vec<&Entry>| {
            text(
                &entries
                    .iter()
                    .flat_map(|it| [spelled(it), vec![b'\n']].concat())
                    .collect::<Vec<_>>(),
            )
        };
        let count = if it.module.has_own_data() {
            it.listed[db as usize]
        } else {
            content.records().count()
        };
        let due = lines(content.records().take(count).map(|(_, entry)| entry).collect());
        let own = lines(
            it.own_entries(db).skip(if it.module.has_own_data() { count } else { 0 }).collect(),
        );
        right(format!("lists(got, {due}, {own})"), format!("each of {count} once"))
    }
}
