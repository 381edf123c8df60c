//! Reads what the harness needs to know from ELF files: the machine, the loader and the exports.

use std::collections::{HashMap, HashSet};
use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use elf::endian::AnyEndian;
use elf::file::Class;
use elf::{ElfStream, ParseError, abi};

/// An open executable or shared object.
pub struct Binary(ElfStream<AnyEndian, File>);

/// What two binaries must have in common to be loaded into one process.
#[derive(Debug, PartialEq)]
pub struct Machine {
    architecture: u16,
    class: Class,
    endianness: AnyEndian,
}

/// What the dynamic linker sees of a binary.
#[derive(Default)]
pub struct Linking {
    /// The symbols that it defines, each with its version if it has one. Interceptors are left out.
    pub exports: HashMap<String, Option<String>>,
    /// The symbols that a sanitizer defines in order to pass calls on to the next library.
    pub interceptors: HashSet<String>,
    /// The symbols that it takes from other files.
    pub imports: HashSet<String>,
    /// The libraries that it asks for.
    pub needed: Vec<PathBuf>,
}

impl Machine {
    /// The machine that this program was built for, if its own file can be read.
    pub fn own() -> Option<Self> {
        Self::of(&std::env::current_exe().ok()?)
    }

    /// The machine of the file at `path`, if that is an ELF file.
    pub fn of(path: &Path) -> Option<Self> {
        Some(Binary::open(path).ok()??.machine())
    }

    /// Its name as `uname -m` gives it, for the common machines.
    pub fn uname(&self) -> &'static str {
        let is_little_endian = self.endianness == AnyEndian::Little;
        match (self.architecture, self.class) {
            (abi::EM_X86_64, Class::ELF64) => "x86_64",
            (abi::EM_386, _) => "i686",
            (abi::EM_AARCH64, _) if is_little_endian => "aarch64",
            (abi::EM_RISCV, Class::ELF64) => "riscv64",
            (abi::EM_PPC64, _) if is_little_endian => "ppc64le",
            (abi::EM_S390, Class::ELF64) => "s390x",
            _ => self.name(),
        }
    }

    pub fn name(&self) -> &'static str {
        elf::to_str::e_machine_to_human_str(self.architecture).unwrap_or("unknown")
    }
}

impl Binary {
    /// Opens `path`, or returns `None` if it is not a regular file in ELF format.
    pub fn open(path: &Path) -> io::Result<Option<Self>> {
        // Opening a named pipe would wait for a writer.
        if !path.metadata()?.is_file() {
            return Ok(None);
        }
        Ok(ElfStream::open_stream(File::open(path)?).ok().map(Self))
    }

    pub fn machine(&self) -> Machine {
        let header = &self.0.ehdr;
        Machine {
            architecture: header.e_machine,
            class: header.class,
            endianness: header.endianness,
        }
    }

    pub fn is_shared_object(&self) -> bool {
        self.0.ehdr.e_type == abi::ET_DYN
    }

    pub fn linking(&mut self) -> Result<Linking, ParseError> {
        let entries = self.0.dynamic()?.into_iter().flatten();
        let needed = entries.filter(|entry| entry.d_tag == abi::DT_NEEDED);
        let needed: Vec<_> = needed.map(|entry| entry.d_val() as usize).collect();
        let Some((symbols, strings)) = self.0.dynamic_symbol_table()? else {
            return Ok(Linking::default());
        };
        let string = |offset| strings.get(offset).unwrap_or_default().to_owned();
        let needed = needed.into_iter().map(|offset| string(offset).into()).collect();
        let symbols: Vec<_> =
            symbols.iter().map(|symbol| (string(symbol.st_name as usize), symbol)).collect();

        // An interceptor has a second name, at the same address.
        let second_names = symbols.iter().filter(|(name, _)| name.starts_with("__interceptor_"));
        let intercepted: HashSet<_> = second_names.map(|(_, symbol)| symbol.st_value).collect();
        let versions = self.0.symbol_version_table()?;
        let version = |index| {
            let mut definition = versions.as_ref()?.get_definition(index).ok()??;
            let name = definition.names.next()?.ok()?;
            (definition.flags & abi::VER_FLG_BASE == 0).then(|| name.to_owned())
        };
        let mut linking = Linking { needed, ..Linking::default() };
        for (index, (name, symbol)) in symbols.into_iter().enumerate() {
            if symbol.is_undefined() {
                linking.imports.insert(name);
            } else if intercepted.contains(&symbol.st_value) {
                linking.interceptors.insert(name);
            } else {
                linking.exports.insert(name, version(index));
            }
        }
        Ok(linking)
    }

    /// The names of the dynamic symbols that it defines.
    pub fn exports(&mut self) -> Result<Vec<&str>, ParseError> {
        let Some((symbols, names)) = self.0.dynamic_symbol_table()? else { return Ok(Vec::new()) };
        let defined = symbols.iter().filter(|symbol| !symbol.is_undefined());
        Ok(defined.filter_map(|symbol| names.get(symbol.st_name as usize).ok()).collect())
    }
}

/// The dynamic loader that the program at `path` names. `None` if it is static or not an ELF file.
pub fn loader_of(path: &Path) -> Option<PathBuf> {
    let Binary(mut file) = Binary::open(path).ok()??;
    let segment = *file.segments().iter().find(|segment| segment.p_type == abi::PT_INTERP)?;
    let name = CStr::from_bytes_until_nul(file.segment_data(&segment).ok()?).ok()?;
    Some(OsStr::from_bytes(name.to_bytes()).into())
}

/// Whether `loader` is musl's, by its name.
pub fn is_musl_loader(loader: &Path) -> bool {
    loader.file_name().is_some_and(|name| name.as_bytes().starts_with(b"ld-musl-"))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn this_program_names_a_loader_for_its_own_machine() {
        let loader = loader_of(&std::env::current_exe().unwrap()).unwrap();
        assert_eq!(Machine::of(&loader).unwrap(), Machine::own().unwrap());
        assert_eq!(is_musl_loader(&loader), cfg!(target_env = "musl"));
    }

    #[test]
    fn a_file_that_only_mentions_a_loader_has_none() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("probe");
        for start in ["#!/bin/sh\n", "\x7fELF"] {
            fs::write(&path, format!("{start}\0/lib/ld-musl-x86_64.so.1\0")).unwrap();
            assert_eq!((loader_of(&path), Machine::of(&path)), (None, None));
        }
        assert_eq!(loader_of(folder.path()), None);
    }
}
