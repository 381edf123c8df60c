//! What the fuzz benchmark compares with: the files are written and the calls are made, but there
//! are no guards and no worker, and no result is read.

use std::io;

use super::arguments::Arguments;
use super::dispatch::Executor;
use super::frame::{Frame, invoke};
use super::memory::Mapping;
use super::process::set_errno;
use crate::model::function::{Function, Shape};
use crate::run::wire::Op;

impl Executor<'_> {
    /// Carries out `ops`, making each call once. Retries and repeats are ignored.
    pub fn run_unguarded(&mut self, ops: &[Op<'_>]) -> io::Result<()> {
        let sizes = ops.iter().map(|op| if let Op::Call(call) = op { call.size } else { 0 });
        // getgrouplist's size counts gids. The extra page is for offsets, and for cuserid.
        let largest = sizes.max().unwrap_or(0) as usize * size_of::<libc::gid_t>();
        let buffer = Mapping::new(largest + 4096, libc::MAP_PRIVATE)?;
        let mut arguments = Arguments::default();
        for op in ops {
            let Op::Call(call) = op else {
                self.carry_out(0, op, &[], &mut Vec::new())?;
                continue;
            };
            let function = call.function;
            let file = self.caller.file_for(call);
            let Some(address) = self.caller.library.address(function) else { continue };
            if function.shape() == Shape::Read && file == 0 {
                continue;
            }
            arguments.copy_from(&call.strings);
            if function.shape() == Shape::Put {
                arguments.build_entry(call, self.caller.struct_page.bytes());
            }
            let wants_null_buffer = function == Function::CUSERID && call.size == 0;
            let mut frame = Frame {
                name: arguments.name(),
                entry: self.caller.struct_page.start,
                buffer: if wants_null_buffer { 0 } else { buffer.start + call.offset as usize },
                size: call.size as usize,
                file,
                result: 0,
                count: call.size as i32,
            };
            set_errno(call.errno);
            // SAFETY: the name ends in a NUL, the buffer is larger than any size, the struct's page
            // holds either struct, and a stream that is read is open.
            unsafe { invoke(address, function, call.id, &mut frame) };
        }
        Ok(())
    }
}
