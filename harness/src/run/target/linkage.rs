//! Asks the linker which functions a compiler command has, and which file defines each.

use std::collections::{BTreeMap, BTreeSet};

use super::compiler::Compiler;
use super::words::{around_source, file_name, given_files, is_libc_name};
use crate::model::error::{Error, Result};
use crate::model::function::Function;
use crate::model::provider::{Provider, UserLibrary};
use crate::model::show;

/// How the file names of the sanitizers' runtimes start. They define most of the functions, as
/// interceptors that call the next definition in a shared library.
const SANITIZER_PREFIXES: [&str; 4] = ["libasan.", "libhwasan.", "libtsan.", "libclang_rt."];

/// A symbol that only the libc at the bottom of a link defines.
const LIBC_ENTRY: &str = "__libc_start_main";

/// The functions to look for, each with the name of its symbol, which a macro may have changed.
pub type Symbols = BTreeMap<Function, String>;

/// What a compiler command links.
pub struct Linkage {
    /// The functions that link.
    pub functions: BTreeSet<Function>,
    /// `Unknown` if the linker does not say where symbols are defined.
    pub provider: Provider,
}

/// Finds out which of `symbols` link. A function that is defined and does not link is an error.
///
/// With `own_only`, if the user's library replaces the libc's functions, only that library's are
/// linked. This matters for a static libc, where one object file may define both a function that
/// the library replaces and one that it does not, so that linking both gives a duplicate symbol.
///
/// If a sanitizer's interceptors would take the place of the user's functions, this adds words to
/// the command that prevent it.
pub fn examine(
    compiler: &mut Compiler<'_>,
    symbols: &Symbols,
    flags: &[String],
    own_only: bool,
) -> Result<Linkage> {
    let mut trace = Trace::of(compiler, symbols, flags)?;
    let is_sanitized = trace.0.iter().any(Definition::is_interceptor);
    if is_sanitized {
        // Trace again without the sanitizer. An instrumented library then fails to link, but the
        // linker prints the trace before its errors.
        trace = Trace::of(compiler, symbols, &[flags, &["-fno-sanitize=all".into()]].concat())?;
    }
    if trace.0.is_empty() {
        let all: Vec<_> = symbols.keys().copied().collect();
        let functions = linkable(compiler, symbols, &all, flags)?;
        return Ok(Linkage { functions, provider: Provider::Unknown });
    }

    let used = trace.used(symbols);
    let mut own = used.clone();
    own.retain(|_, definition| !trace.is_in_libc(definition, &compiler.words));
    let provider = provider(&compiler.words, &used, &own);
    if is_sanitized && !own.is_empty() {
        put_before_interceptors(compiler, &own, symbols, flags)?;
    }

    let mut functions: BTreeSet<_> = used.into_keys().collect();
    if own_only && provider.replacement().is_some() {
        // The test of whether the probe can cancel a thread calls sysconf.
        functions.retain(|function| own.contains_key(function) || *function == Function::SYSCONF);
    }
    let output = compiler.compile(&program_that_needs(symbols, &functions), flags)?;
    if !output.status.success() {
        return Err(compiler.failure("link the functions that it defines", &output));
    }
    Ok(Linkage { functions, provider })
}

/// The definition that the link uses for each function.
type Definitions<'a> = BTreeMap<Function, &'a Definition>;

/// `own` are those of the definitions in `used` that are not the libc's.
fn provider(words: &[String], used: &Definitions<'_>, own: &Definitions<'_>) -> Provider {
    let given: BTreeSet<_> = given_files(words).map(file_name).collect();
    let names = if !own.is_empty() {
        let name_of = |definition: &&Definition| definition.name_among(&given);
        own.values().map(name_of).collect()
    } else if given.is_empty() || used.values().any(|found| given.contains(file_name(&found.file)))
    {
        return Provider::Libc;
    } else {
        given.iter().map(ToString::to_string).collect::<BTreeSet<_>>()
    };
    Provider::Library(UserLibrary {
        name: show::printable(show::joined(names, " + ").as_bytes()),
        functions: own.keys().copied().collect(),
        is_preloaded: false,
    })
}

/// Adds flags that force the user's library into the link. The linker meets a sanitizer's runtime
/// first. Without the flags it would take nothing from an archive for the symbols that the runtime
/// defines, and would drop a shared library as not needed.
fn put_before_interceptors(
    compiler: &mut Compiler<'_>,
    own: &Definitions<'_>,
    symbols: &Symbols,
    flags: &[String],
) -> Result<()> {
    let mut added = Vec::new();
    let mut files = BTreeSet::new();
    for definition in own.values().filter(|definition| files.insert(&definition.file)) {
        let (start, end) = match &definition.file {
            _ if definition.is_shared() => ("-Wl,--push-state,--no-as-needed", "-Wl,--pop-state"),
            file if file.ends_with(".a") => ("-Wl,--whole-archive", "-Wl,--no-whole-archive"),
            _ => continue,
        };
        added.extend([start.into(), definition.as_word(&compiler.words), end.into()]);
    }
    let (before, after) = around_source(&compiler.words);
    compiler.words = [before, &added, after].concat();

    let trace = Trace::of(compiler, symbols, flags)?;
    let used = trace.used(symbols);
    let is_hidden = |(function, definition): &(&Function, &&Definition)| {
        !definition.is_shared() && used.get(function).is_none_or(|used| used.is_shared())
    };
    match own.iter().find(is_hidden) {
        None => Ok(()),
        Some((function, definition)) => Err(Error::Target(format!(
            "the sanitizer's {function} takes the place of that in {}; give the library's object files instead",
            show::printable(definition.file.as_bytes())
        ))),
    }
}

/// One line of the linker's trace.
#[derive(Debug, PartialEq)]
struct Definition {
    symbol: String,
    /// The object, the archive or the shared library.
    file: String,
}

impl Definition {
    /// Reads a line such as `ld: /lib/libx.a(x.o): definition of getpwnam`.
    fn parse(line: &str) -> Option<Self> {
        let (place, symbol) = line
            .rsplit_once(": definition of ")
            .or_else(|| line.rsplit_once(": shared definition of "))?;
        let place = place.split_once(": ").map_or(place, |(_linker, place)| place);
        let mut file = place;
        while let Some((outer, _member)) =
            file.strip_suffix(')').and_then(|all| all.rsplit_once('('))
        {
            file = outer.trim_end();
        }
        Some(Self { symbol: symbol.trim().into(), file: file.into() })
    }

    fn is_interceptor(&self) -> bool {
        SANITIZER_PREFIXES.iter().any(|prefix| file_name(&self.file).starts_with(prefix))
    }

    fn is_shared(&self) -> bool {
        let name = file_name(&self.file);
        name.ends_with(".so") || name.contains(".so.")
    }

    /// A word for the command `words` that names its file. Some linkers trace only the file's name.
    fn as_word(&self, words: &[String]) -> String {
        if self.file.contains('/') {
            return self.file.clone();
        }
        let given = given_files(words).find(|given| file_name(given) == self.file);
        given.map_or_else(|| format!("-l:{}", self.file), String::from)
    }

    /// What to call its file. An object that is made of a source file, or by link-time
    /// optimisation, has a temporary name.
    fn name_among(&self, given: &BTreeSet<&str>) -> String {
        let name = file_name(&self.file);
        if !name.ends_with(".o") || given.contains(name) {
            return name.into();
        }
        let sources = show::joined(given.iter().filter(|name| name.ends_with(".c")), " + ");
        let candidates = [sources, show::joined(given, " + ")];
        candidates.into_iter().find(|names| !names.is_empty()).unwrap_or(name.into())
    }
}

/// The definitions that the linker has met, in order.
struct Trace(Vec<Definition>);

impl Trace {
    /// Links a program that needs all of `symbols`. It does not matter whether that succeeds.
    fn of(compiler: &Compiler<'_>, symbols: &Symbols, flags: &[String]) -> Result<Self> {
        let mut flags = flags.to_vec();
        flags.push(format!("-Wl,-y,{LIBC_ENTRY}"));
        flags.extend(symbols.values().map(|symbol| format!("-Wl,-y,{symbol},-y,__wrap_{symbol}")));
        let output = compiler.compile(&program_that_needs(symbols, symbols.keys()), &flags)?;
        let printed = [output.stdout, output.stderr].concat();
        Ok(Self(String::from_utf8_lossy(&printed).lines().filter_map(Definition::parse).collect()))
    }

    /// The definition that a call reaches, interceptors aside: a wrapper for `--wrap`, else one that
    /// is linked into the program, else that of the first shared library.
    fn used(&self, symbols: &Symbols) -> Definitions<'_> {
        let first = |symbol: &str| {
            let all =
                self.0.iter().filter(|found| found.symbol == symbol && !found.is_interceptor());
            all.min_by_key(|found| found.is_shared())
        };
        let used = |(function, symbol): (&Function, &String)| {
            Some((*function, first(&format!("__wrap_{symbol}")).or_else(|| first(symbol))?))
        };
        symbols.iter().filter_map(used).collect()
    }

    /// Whether the definition is the libc's. A file that is named like a libc counts as the libc,
    /// unless the user's command names that file and the link has another libc too.
    fn is_in_libc(&self, definition: &Definition, words: &[String]) -> bool {
        let is_given = |file: &str| given_files(words).any(|given| given == file);
        let is_other_libc =
            |other: &Definition| is_libc_name(file_name(&other.file)) && !is_given(&other.file);
        is_libc_name(file_name(&definition.file))
            && !(is_given(&definition.file) && self.0.iter().any(is_other_libc))
    }
}

/// For a linker that gives no trace: those of `functions` that link, found by halving the list.
fn linkable(
    compiler: &Compiler<'_>,
    symbols: &Symbols,
    functions: &[Function],
    flags: &[String],
) -> Result<BTreeSet<Function>> {
    let output = compiler.compile(&program_that_needs(symbols, functions), flags)?;
    if output.status.success() {
        return Ok(functions.iter().copied().collect());
    }
    if let [function] = functions {
        return match is_undefined(&symbols[function], &String::from_utf8_lossy(&output.stderr)) {
            true => Ok(BTreeSet::new()),
            false => Err(compiler.failure(&format!("link {function}"), &output)),
        };
    }
    let mut linked = BTreeSet::new();
    for half in functions.chunks(functions.len().div_ceil(2).max(1)) {
        linked.extend(linkable(compiler, symbols, half, flags)?);
    }
    Ok(linked)
}

/// Whether a linker's `errors` name `symbol` itself as undefined.
fn is_undefined(symbol: &str, errors: &str) -> bool {
    let is_separator = |letter: char| !letter.is_ascii_alphanumeric() && letter != '_';
    let mut complaints = errors.lines().filter_map(|line| line.split_once("undefined"));
    complaints.any(|(_, rest)| rest.split(is_separator).any(|word| word == symbol))
}

/// A program that links only if every one of `functions` does.
fn program_that_needs<'a>(
    symbols: &Symbols,
    functions: impl IntoIterator<Item = &'a Function>,
) -> String {
    let mut declarations = String::new();
    let mut table = String::new();
    for function in functions {
        let symbol = &symbols[function];
        declarations += &format!("extern void have_{function}(void) __asm__(\"{symbol}\");\n");
        table += &format!("have_{function}, ");
    }
    format!(
        "{declarations}void (*volatile table[])(void) = {{{table}0}};\n\
         int main(void) {{ return !table[0]; }}\n"
    )
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case::gnu("/usr/bin/ld: ./my lib/libx.a(x.o): definition of getpw", Some("./my lib/libx.a"))]
    #[case::gnu_lto("ld: x.o (symbol from plugin): definition of getpw", Some("x.o"))]
    #[case::gold("/lib/libc.so.6: definition of getpw", Some("/lib/libc.so.6"))]
    #[case::mold("trace-symbol: libx.a(x.o): definition of getpw", Some("libx.a"))]
    #[case::lld("./libx.so: shared definition of getpw", Some("./libx.so"))]
    #[case::lld_unused_member("libx.a(x.o): lazy definition of getpw", None)]
    #[case::reference("ld: x.o: reference to getpw", None)]
    fn each_linkers_trace_is_read(#[case] line: &str, #[case] file: Option<&str>) {
        let expected = file.map(|file| Definition { symbol: "getpw".into(), file: file.into() });
        assert_eq!(Definition::parse(line), expected);
    }
}
