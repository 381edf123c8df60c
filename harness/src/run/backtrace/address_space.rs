//! The files whose code a process had mapped.

use std::cell::OnceCell;
use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::image::Image;

/// The executable mappings of one process.
pub struct AddressSpace(Vec<Code>);

/// One executable mapping.
pub struct Code {
    addresses: Range<u64>,
    /// Where in the file it starts.
    file_offset: u64,
    pub path: PathBuf,
    /// Whether it is this very program, and so the Rust executor. Its file is large, and not read.
    pub is_own_program: bool,
    image: OnceCell<Option<Image>>,
}

impl AddressSpace {
    /// Reads the text of `/proc/PID/maps`.
    pub fn parse(maps: &[u8]) -> Self {
        Self(maps.split(|&byte| byte == b'\n').filter_map(Code::parse).collect())
    }

    pub fn code_at(&self, address: u64) -> Option<&Code> {
        self.0.iter().find(|code| code.addresses.contains(&address))
    }
}

impl Code {
    /// A line reads `7f10-7f20 r-xp 00026000 08:01 1234   /lib/libc.so.6`.
    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.splitn(6, |&byte| byte == b' ').collect();
        let [addresses, [_, _, b'x', _], offset, _device, _inode, path] = fields[..] else {
            return None;
        };
        let number = |text| u64::from_str_radix(text, 16).ok();
        let (start, end) = str::from_utf8(addresses).ok()?.split_once('-')?;
        let path = PathBuf::from(OsStr::from_bytes(path.trim_ascii_start()));
        Some(Self {
            is_own_program: std::env::current_exe().is_ok_and(|own| own == path),
            addresses: number(start)?..number(end)?,
            file_offset: number(str::from_utf8(offset).ok()?)?,
            path,
            image: OnceCell::new(),
        })
    }

    /// The file, if it can be read from here.
    pub fn image(&self) -> Option<&Image> {
        let open = || if self.is_own_program { None } else { Image::open(&self.path) };
        self.image.get_or_init(open).as_ref()
    }

    /// Where in the file the byte at `address` is.
    pub fn offset_of(&self, address: u64) -> u64 {
        address.wrapping_sub(self.addresses.start).wrapping_add(self.file_offset)
    }

    /// The address that the file's symbols and tables have for the byte at `address`.
    pub fn linked_address(&self, address: u64) -> u64 {
        let offset = self.offset_of(address);
        self.image().and_then(|image| image.address_of(offset)).unwrap_or(offset)
    }
}
