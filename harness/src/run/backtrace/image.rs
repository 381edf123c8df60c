//! One executable or shared library: its symbols, its line numbers and its unwind tables.

use std::cell::OnceCell;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use addr2line::Loader;
use addr2line::gimli::{
    self, BaseAddresses, DebugFrame, EhFrame, LittleEndian, UnwindContext, UnwindSection,
    UnwindTableRow,
};
use object::{
    Object, ObjectSection, ObjectSegment, ObjectSymbol, ObjectSymbolTable, RelocationTarget,
    SymbolKind,
};

/// Where distributions install debug information that they have split off.
const DEBUG_FOLDER: &str = "/usr/lib/debug";

/// The bytes of an ELF file.
struct Elf {
    path: PathBuf,
    bytes: Vec<u8>,
}

pub struct Image {
    file: Elf,
    /// The file with its debug information, if that is another one.
    debug_file: Option<Elf>,
    /// Read only when it is needed, since that takes long for a whole libc.
    debug_information: OnceCell<Option<Loader>>,
}

/// A function and a place in its source. Each is `None` if the file does not say.
pub struct SourceLine {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
}

/// How to get from a frame to its caller's.
pub struct UnwindRule {
    pub row: UnwindTableRow<usize>,
    pub return_address: gimli::Register,
}

impl Elf {
    fn open(path: PathBuf) -> Option<Self> {
        // Reading a named pipe would wait for a writer.
        let bytes =
            fs::read(Some(&path).filter(|path| path.is_absolute() && path.is_file())?).ok()?;
        Some(Self { path, bytes }).filter(|file| file.parsed().is_some())
    }

    fn parsed(&self) -> Option<object::File<'_>> {
        object::File::parse(&*self.bytes).ok()
    }

    /// Looks for split debug information by build id, and then by the name in `.gnu_debuglink`.
    fn debug_file(&self) -> Option<Self> {
        let parsed = self.parsed()?;
        let build_id = parsed.build_id().ok()??;
        let digits: String = build_id.iter().map(|byte| format!("{byte:02x}")).collect();
        let (folder, name) = digits.split_at_checked(2)?;
        let mut paths = vec![format!("{DEBUG_FOLDER}/.build-id/{folder}/{name}.debug").into()];
        if let Ok(Some((name, _checksum))) = parsed.gnu_debuglink() {
            let name = Path::new(OsStr::from_bytes(name));
            let folder = self.path.parent()?;
            paths.extend([folder.join(name), folder.join(".debug").join(name)]);
        }
        // The debug file of another build would give wrong line numbers.
        let is_of_this_build =
            |file: &Self| file.parsed().is_some_and(|file| file.build_id() == Ok(Some(build_id)));
        paths.into_iter().filter_map(Self::open).find(is_of_this_build)
    }

    /// The names of the function whose symbol spans `address`. The nearest symbol before it will not
    /// do, since a stripped library keeps only those that it exports.
    fn names_at(&self, address: u64) -> Vec<&str> {
        let Some(parsed) = self.parsed() else { return Vec::new() };
        let spanning = parsed.symbols().chain(parsed.dynamic_symbols()).filter(|symbol| {
            symbol.kind() == SymbolKind::Text
                && address.checked_sub(symbol.address()).is_some_and(|at| at < symbol.size())
        });
        let names = spanning.filter_map(|symbol| symbol.name().ok());
        names.map(|name| name.split('@').next().unwrap_or(name)).collect()
    }

    /// Looks in `.eh_frame`, and then in `.debug_frame`, which is all that musl has with `-g`.
    fn unwind_rule(&self, address: u64) -> Option<UnwindRule> {
        let parsed = self.parsed()?;
        let in_eh_frame = || {
            let section = parsed.section_by_name(".eh_frame")?;
            let bases = BaseAddresses::default().set_eh_frame(section.address());
            rule_in(&EhFrame::new(section.data().ok()?, LittleEndian), &bases, address)
        };
        in_eh_frame().or_else(|| {
            let data = parsed.section_by_name(".debug_frame")?.uncompressed_data().ok()?;
            rule_in(&DebugFrame::new(&data, LittleEndian), &BaseAddresses::default(), address)
        })
    }
}

fn rule_in<Bytes: gimli::Reader<Offset = usize>, Table: UnwindSection<Bytes>>(
    table: &Table,
    bases: &BaseAddresses,
    address: u64,
) -> Option<UnwindRule> {
    let entry = table.fde_for_address(bases, address, Table::cie_from_offset).ok()?;
    let mut context = UnwindContext::new();
    let row = entry.unwind_info_for_address(table, bases, &mut context, address).ok()?;
    Some(UnwindRule { row: row.clone(), return_address: entry.cie().return_address_register() })
}

impl Image {
    /// `None` if there is no such ELF file.
    pub fn open(path: &Path) -> Option<Self> {
        let file = Elf::open(path.into())?;
        Some(Self { debug_file: file.debug_file(), file, debug_information: OnceCell::new() })
    }

    fn files(&self) -> impl Iterator<Item = &Elf> {
        [&self.file].into_iter().chain(&self.debug_file)
    }

    /// The address to which the byte at this offset in the file was linked.
    pub fn address_of(&self, offset: u64) -> Option<u64> {
        self.file.parsed()?.segments().find_map(|segment| {
            let (start, size) = segment.file_range();
            segment.address().checked_add(offset.checked_sub(start).filter(|&at| at < size)?)
        })
    }

    /// The bytes of the file before this offset, and those from it on.
    pub fn bytes_around(&self, offset: u64) -> Option<(&[u8], &[u8])> {
        self.file.bytes.split_at_checked(usize::try_from(offset).ok()?)
    }

    /// Each name of the function at `address`.
    pub fn names_at(&self, address: u64) -> Vec<&str> {
        self.files().flat_map(|file| file.names_at(address)).collect()
    }

    /// The shortest name of the function at `address`, which is usually its public name.
    pub fn symbol_at(&self, address: u64) -> Option<String> {
        let name = self.names_at(address).into_iter().min_by_key(|name| name.len())?;
        Some(addr2line::demangle_auto(name.into(), None).into_owned())
    }

    /// The function of another library whose address the loader puts in the slot at `address`.
    pub fn import_at(&self, address: u64) -> Option<&str> {
        let parsed = self.file.parsed()?;
        let (_, relocation) = parsed.dynamic_relocations()?.find(|(slot, _)| *slot == address)?;
        let RelocationTarget::Symbol(index) = relocation.target() else { return None };
        parsed.dynamic_symbol_table()?.symbol_by_index(index).ok()?.name().ok()
    }

    pub fn unwind_rule(&self, address: u64) -> Option<UnwindRule> {
        self.files().find_map(|file| file.unwind_rule(address))
    }

    /// The functions that are inlined at `address`, the innermost first, and then the one that holds
    /// them. Empty if there is no debug information.
    pub fn source_lines(&self, address: u64) -> Vec<SourceLine> {
        let path = &self.debug_file.as_ref().unwrap_or(&self.file).path;
        let loader = self.debug_information.get_or_init(|| Loader::new(path).ok());
        let mut lines = Vec::new();
        let mut frames = loader.as_ref().and_then(|loader| loader.find_frames(address).ok());
        while let Some(frame) = frames.as_mut().and_then(|frames| frames.next().ok()?) {
            let location = frame.location.as_ref();
            lines.push(SourceLine {
                function: frame.function.and_then(|name| Some(name.demangle().ok()?.into_owned())),
                file: location.and_then(|location| location.file).map(String::from),
                line: location.and_then(|location| location.line),
            });
        }
        lines
    }
}
